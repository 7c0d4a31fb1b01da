import { NotSupportedError } from '../errors.js';
import type { LiveRef } from '../live/ref.js';
import { liveKindOf } from '../live/session.js';
import { captureScope } from '../platform/index.js';
import { malformed, Refusal } from '../wire/index.js';
import { MAX_LIVE_ARGUMENTS, type Outcome } from './format.js';
import { MAX_REASON_BYTES, readValue, writeThrown } from './payload.js';

interface Listener {
  readonly notify: (args: unknown[]) => void;
  /** The serial of the last report delivered. Reports can arrive twice. */
  serial: number;
}

/** Numbers a remote call's signals, refs and progress callbacks on the caller, and applies what comes back for them. */
export class RemoteLiveWriter {
  readonly signals: AbortSignal[] = [];
  readonly listeners: Listener[] = [];
  readonly #refs: LiveRef<unknown>[] = [];
  /** The first error from a `progress` callback, or from decoding a report or a ref. It faults the call. */
  failure: { error: unknown } | undefined;

  /** Gives the descriptor that is stored in the place of `value`, if that is live. */
  claim(value: object, args: readonly unknown[], holder?: unknown): unknown[] | undefined {
    const kind = liveKindOf(value, args, holder);
    if (kind === undefined) return undefined;
    if (kind.name === 'signal') return ['signal', addNumbered(this.signals, value as AbortSignal)];
    if (kind.name === 'ref') {
      const reference = value as LiveRef<unknown>;
      return ['ref', addNumbered(this.#refs, reference), ...(reference.isAssigned ? [reference.value] : [])];
    }
    if (kind.name === 'progress') {
      const scope = captureScope();
      const notify = (report: unknown[]): void => scope.run(() => (value as (...args: unknown[]) => void)(...report));
      return ['progress', addNumbered(this.listeners, { notify, serial: -1 })];
    }
    const callback = kind.name === 'post' ? 'a post callback' : kind.name === 'observer' ? 'an observer' : 'a function';
    const what = typeof value === 'function' ? callback : 'a stream';
    const remedy = typeof value === 'function' ? 'Use progress(fn), or return the data.' : 'Send its data instead.';
    throw new Refusal(`is ${what}, which cannot cross machines. ${remedy}`, NotSupportedError);
  }

  /** For each signal, its reason if it has aborted. */
  reasons(): (string | null)[] {
    return this.signals.map((signal) => (signal.aborted ? writeThrown(signal.reason, MAX_REASON_BYTES) : null));
  }

  deliverReports(reports: Outcome['reports']): void {
    this.listeners.forEach((listener, index) => {
      const report = reports?.[index];
      if (!report || report[0] <= listener.serial) return;
      listener.serial = report[0];
      this.#attempt(() => {
        const args = readValue(report[1]);
        if (!Array.isArray(args)) throw malformed();
        listener.notify(args);
      });
    });
  }

  assignRefs(values: Outcome['refs']): void {
    this.#refs.forEach((reference, index) => {
      const text = values?.[index];
      if (text) this.#attempt(() => (reference.value = readValue(text)));
    });
  }

  #attempt(step: () => unknown): void {
    try {
      step();
    } catch (error) {
      this.failure ??= { error };
    }
  }
}

function addNumbered<T>(list: T[], item: T): number {
  if (list.length < MAX_LIVE_ARGUMENTS) return list.push(item) - 1;
  throw new Refusal(`is past the limit of ${MAX_LIVE_ARGUMENTS} live arguments of one kind. Make several calls.`);
}
