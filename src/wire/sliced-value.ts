import { Decoder } from './decoder.js';
import type { Properties } from './format.js';
import { readBody, type Shell } from './read-other.js';
import * as Tag from './tags.js';

/** Reads one value a part at a time. */
export class SlicedValue {
  /** Incomplete until `read` has returned true. */
  value: unknown;
  readonly #decoder: Decoder;
  /** The containers that are open, innermost last. Undefined before the first slice. */
  #open: Shell[] | undefined;
  #laterRead = 0;

  /** Takes over what is left of `input`, whose bytes must stay as they are until `release`. */
  constructor(input: Decoder) {
    this.#decoder = Decoder.over(input.bytes.subarray(input.start, input.end), input.items);
    this.#decoder.at = input.at;
    this.#decoder.release = input.release;
    input.release = undefined;
  }

  release(): void {
    this.#decoder.release?.();
  }

  /** Reads about `size` more bytes, and says whether the value is complete. Throws as `Decoder.value` does. */
  read(size: number): boolean {
    const decoder = this.#decoder;
    decoder.pauseAt = Math.min(decoder.at + size, decoder.end);
    const paused: Shell[] = (decoder.paused = []);
    try {
      if (this.#open === undefined) [this.#open, this.value] = [[], decoder.read()];
      for (const open = this.#open; paused.length === 0;) {
        const shell = open.pop() ?? decoder.later?.[this.#laterRead++];
        if (shell === undefined) {
          decoder.checked(this.value, 'result');
          decoder.later = undefined;
          decoder.finish();
          return true;
        }
        const { tag, value, index, keys } = shell;
        if (keys !== undefined) decoder.fillRecord(value as Properties, index, keys, tag === Tag.Gapped);
        else if (tag === Tag.Dense) decoder.fillArray(value as unknown[], index);
        else if (tag === Tag.Numbers) decoder.fillNumbers(value as number[], index);
        else readBody(decoder, shell);
      }
    } catch (error) {
      throw decoder.abandon(error);
    }
    this.#open.push(...paused.reverse());
    return false;
  }
}
