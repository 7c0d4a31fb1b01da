import { endedError } from '../live/port.js';
import { progress } from '../live/post.js';
import { out, ref, type LiveRef } from '../live/ref.js';
import { malformed, type LiveReader } from '../wire/index.js';
import { MAX_LIVE_ARGUMENTS, type Report } from './format.js';
import { writeValue } from './payload.js';

/** Gets the latest report of every `progress` argument each time, so a message that is dropped loses none of them. */
export type Reporter = (reports: (Report | null)[]) => void;

/** The caller ignores a report whose serial is not above the last, so each run of a job starts a higher range. */
const SERIALS_PER_RUN = 2 ** 32;

/** Rebuilds a remote call's signals, refs and progress callbacks on the server's thread, and collects their values. */
export class RemoteLiveReader implements LiveReader {
  readonly signals: readonly AbortSignal[];
  reports: (Report | null)[] | undefined;
  #refs: LiveRef<unknown>[] | undefined;
  readonly #reporter: Reporter | undefined;
  readonly #limit: number;
  #serial: number;
  #isOpen = true;

  constructor(signals: readonly AbortSignal[], reporter: Reporter | undefined, run: number, limit: number) {
    this.signals = signals;
    this.#reporter = reporter;
    this.#serial = run * SERIALS_PER_RUN;
    this.#limit = limit;
  }

  revive(descriptor: unknown[]): unknown {
    const { 0: kind, 1: index, 2: value, length } = descriptor;
    if (typeof index !== 'number' || index >>> 0 !== index || index >= MAX_LIVE_ARGUMENTS) throw malformed();
    if (kind === 'signal' && index < this.signals.length) return this.signals[index];
    if (kind === 'progress') return progress((...args) => this.#report(index, args));
    if (kind !== 'ref') throw malformed();
    return ((this.#refs ??= [])[index] = (length > 2 ? ref(value) : out()) as LiveRef<unknown>);
  }

  /** Ends the call, and gives the values of its refs. `onError` hears of those that cannot be sent. */
  close(onError: (error: unknown) => void): (string | null)[] | undefined {
    this.#isOpen = false;
    return this.#refs?.map((reference) => {
      try {
        if (reference.isAssigned) return writeValue(reference.value, 'ref.value', this.#limit);
      } catch (error) {
        onError(error);
      }
      return null;
    });
  }

  #report(index: number, args: unknown[]): void {
    if (!this.#isOpen) throw endedError('A progress callback');
    const text = writeValue(args, "the callback's args", this.#limit);
    const reports = (this.reports ??= []);
    while (reports.length < index) reports.push(null);
    reports[index] = [++this.#serial, text];
    this.#reporter?.(reports);
  }
}
