import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';

type Entry = [position: string, fields: string[]];

export interface Addressee {
  readonly calls: { readonly size: number };
  onEntry(id: string, kind: string, record: string): void;
}

const READ_COUNT = 512;
const BLOCK_MS = 10_000;
const RETRY_MS = 100;
/**
 * A read costs Redis and the caller far more than an entry does. So after one that brought news of less than one
 * pending call in this many, entries get a moment to gather.
 */
const TRICKLE = 16;
const GATHER_MS = 2;
/** How much may stay in the stream after it has been read. */
const TRIM_BYTES = 65_536;

/**
 * A caller's own stream, to which servers add the news and outcomes of its calls. Unlike BullMQ's event stream it
 * carries no other caller's results and drops nothing unread, and a read that is cut off is simply made again.
 */
export class Inbox {
  readonly #reader: Redis;
  readonly #commands: Redis;
  readonly #key: string;
  readonly #addressee: Addressee;
  #position = '0-0';
  #untrimmed = 0;
  #isClosed = false;

  constructor(reader: Redis, commands: Redis, key: string, addressee: Addressee) {
    this.#reader = reader;
    this.#commands = commands;
    this.#key = key;
    this.#addressee = addressee;
    void this.#follow();
  }

  /** Delivers the outcomes that have been added but not read yet. They will be delivered again, in their turn. */
  async peek(): Promise<void> {
    for (let from = this.#position; ;) {
      const entries = await this.#commands.xrange(this.#key, `(${from}`, '+', 'COUNT', READ_COUNT);
      for (const [, [, id, kind, record]] of entries) if (kind === 'outcome') this.#addressee.onEntry(id, kind, record);
      if (entries.length < READ_COUNT) return;
      from = entries[READ_COUNT - 1][0];
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#reader.disconnect();
    this.#commands.del(this.#key).catch(() => {});
  }

  async #follow(): Promise<void> {
    while (!this.#isClosed) {
      try {
        const from = this.#position;
        const reply = await this.#reader.xread('COUNT', READ_COUNT, 'BLOCK', BLOCK_MS, 'STREAMS', this.#key, from);
        if (reply === null) continue;
        const entries = reply[0][1];
        const isTrickle = entries.length * TRICKLE < this.#addressee.calls.size && entries.length < READ_COUNT;
        this.#deliver(entries);
        if (isTrickle) await sleep(GATHER_MS);
      } catch {
        // Outcomes are also looked up, and that is where a lasting failure is noticed.
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }

  #deliver(entries: Entry[]): void {
    for (const [position, [, id, kind, record = '']] of entries) {
      this.#position = position;
      this.#untrimmed += record.length;
      this.#addressee.onEntry(id, kind, record);
    }
    if (this.#untrimmed < TRIM_BYTES) return;
    this.#untrimmed = 0;
    const next = this.#position.replace(/\d+$/, (sequence) => String(Number(sequence) + 1));
    this.#commands.xtrim(this.#key, 'MINID', next).catch(() => {});
  }
}
