import { setTimeout } from 'node:timers';
import { Backoff } from './backoff.js';
import type { Connection } from './connection.js';

type Entry = [position: string, fields: string[]];

export interface InboxReader {
  /** The calls that are pending. The inbox is followed only while there are some. */
  readonly calls: { readonly size: number };
  onEntry(id: string, kind: string, record: string): void;
}

const START = '0-0';
const READ_COUNT = 512;
const BLOCK_MS = 5000;
/**
 * A read costs Redis and the caller far more than an entry does. So after a read that brought entries for fewer than
 * one pending call in this many, the next waits for more to arrive. It waits longer the more calls are pending, since
 * those keep the servers busy meanwhile.
 */
const SPARSE_READ = 16;
const GATHER_MS_PER_CALL = 1 / 32;
const MOST_GATHER_MS = 8;
/** How much may stay in the stream after it has been read. */
const TRIM_BYTES = 65_536;

/**
 * A caller's own stream, to which servers add the updates and outcomes of its calls. Unlike BullMQ's event stream it
 * carries no other caller's results and drops nothing unread. An entry may be delivered more than once.
 */
export class Inbox {
  /** For the blocking reads alone. */
  readonly connection: Connection;
  readonly #key: string;
  readonly #reader: InboxReader;
  #position = START;
  #untrimmed = 0;
  #isFollowing = false;

  constructor(connection: Connection, key: string, reader: InboxReader) {
    this.connection = connection;
    this.#key = key;
    this.#reader = reader;
  }

  follow(): void {
    if (!this.#isFollowing) void this.#follow();
  }

  /** Reads the whole inbox on another connection, in case the blocking reads are behind or failing. */
  async findOutcomes(connection: Connection, onOutcome: (id: string, record: string) => void): Promise<void> {
    for (let from = START; ;) {
      const entries = await connection.send((client) => client.xrange(this.#key, `(${from}`, '+', 'COUNT', READ_COUNT));
      for (const [, [, id, kind, record]] of entries) if (kind === 'outcome') onOutcome(id, record);
      if (entries.length < READ_COUNT) return;
      from = entries[READ_COUNT - 1][0];
    }
  }

  async #follow(): Promise<void> {
    const backoff = new Backoff();
    const { calls } = this.#reader;
    this.#isFollowing = true;
    while (calls.size > 0) {
      try {
        const entries = await this.#read();
        const isSparse = entries.length * SPARSE_READ < calls.size && entries.length < READ_COUNT;
        backoff.reset();
        this.#deliver(entries);
        if (!isSparse) continue;
        const gatherMs = Math.min(calls.size * GATHER_MS_PER_CALL, MOST_GATHER_MS);
        await new Promise((resolve) => setTimeout(resolve, gatherMs));
      } catch {
        // Outcomes are also looked up, and that is where a lasting failure is noticed.
        await backoff.pause();
      }
    }
    this.#isFollowing = false;
  }

  async #read(): Promise<Entry[]> {
    // Positions are times. After a failover, the new primary's clock may be behind the old one's.
    if (!this.connection.isOpen) this.#position = START;
    const reply = await this.connection.send(
      (client) => client.xread('COUNT', READ_COUNT, 'BLOCK', BLOCK_MS, 'STREAMS', this.#key, this.#position),
      BLOCK_MS,
    );
    return reply?.[0][1] ?? [];
  }

  #deliver(entries: Entry[]): void {
    for (const [position, [, id, kind, record = '']] of entries) {
      // The calls have been handed to another reader, which needs the rest.
      if (!this.connection.isOpen) return;
      this.#position = position;
      this.#untrimmed += record.length;
      this.#reader.onEntry(id, kind, record);
    }
    if (this.#untrimmed < TRIM_BYTES || !this.connection.isOpen) return;
    this.#untrimmed = 0;
    const next = this.#position.replace(/\d+$/, (sequence) => String(Number(sequence) + 1));
    this.connection.send((client) => client.xtrim(this.#key, 'MINID', next)).catch(() => {});
  }
}
