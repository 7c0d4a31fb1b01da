import { clearInterval, setInterval, setTimeout } from 'node:timers';
import { parseJson, readRequests } from './format.js';
import type { ServedCall } from './served-call.js';
import { gatherWrites } from './redis.js';
import type { FinishedCall, Store } from './store.js';

/** News waits this long. That bounds the rate of reports, and a call that ends sooner costs Redis nothing more. */
const NEWS_MS = 10;
/** Requests are announced on a channel, which can lose them. So they are also looked for. */
const LIVENESS_CHECK_MS = 1000;
/** Outcomes share a command up to about this size. */
const BATCH_BYTES = 65_536;

/** The calls that a server is running. It tells their callers how they go, and them what their callers ask. */
export class Running {
  readonly calls = new Set<ServedCall>();
  readonly #store: Store;
  readonly #onError: (error: unknown) => void;
  readonly #checkLiveness = setInterval(() => this.checkAll(), LIVENESS_CHECK_MS).unref();
  readonly #finished: FinishedCall[] = [];
  #sent: Promise<void> | undefined;
  #isDue = false;
  #isExchanging = false;
  #mustCheckAll = false;

  constructor(store: Store, onError: (error: unknown) => void) {
    this.#store = store;
    this.#onError = onError;
  }

  /** Its first news also fetches a request that was announced while the job was on its way here. */
  add(call: ServedCall): void {
    this.calls.add(call);
    this.schedule();
  }

  /** A request for `id` has been announced to every server. */
  onAnnounced(id: string): void {
    for (const call of this.calls) if (call.id === id) return this.checkAll();
  }

  checkAll(): void {
    this.#mustCheckAll = true;
    void this.#exchange();
  }

  schedule(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    setTimeout(() => {
      this.#isDue = false;
      void this.#exchange();
    }, NEWS_MS).unref();
  }

  /**
   * Sends an outcome, with others that are ready. Resolves without waiting for the answer: BullMQ's removal of the job
   * follows on the same connection, and so cannot come first.
   */
  finish(call: FinishedCall): Promise<void> {
    this.#finished.push(call);
    return (this.#sent ??= Promise.resolve().then(() => {
      this.#sent = undefined;
      gatherWrites(this.#store.client);
      while (this.#finished.length > 0) this.#store.finish(takeBatch(this.#finished)).catch(this.#onError);
    }));
  }

  close(): void {
    clearInterval(this.#checkLiveness);
  }

  /** One at a time, so that nothing piles up while Redis is slow or away. */
  async #exchange(): Promise<void> {
    if (this.#isExchanging) return this.schedule();
    const calls = [...this.calls].filter((call) => this.#mustCheckAll || call.hasUpdate);
    this.#mustCheckAll = false;
    if (calls.length === 0) return;
    this.#isExchanging = true;
    try {
      const running = calls.map((call) => ({ id: call.id, inbox: call.address.inbox, news: call.takeUpdate() }));
      const requests = await this.#store.report(running);
      calls.forEach((call, index) => requests[index] && call.applyRequests(readRequests(parseJson(requests[index]))));
    } catch (error) {
      this.#onError(error);
    }
    this.#isExchanging = false;
  }
}

function takeBatch(calls: FinishedCall[]): FinishedCall[] {
  let count = 1;
  let bytes = calls[0].outcome.length;
  while (count < calls.length && (bytes += calls[count].outcome.length) <= BATCH_BYTES) count++;
  return calls.splice(0, count);
}
