import type { Decoder } from './decoder.js';

/** Reads a thrown value. If that fails, the reason stands in for it. */
export function readThrown(input: Decoder): unknown {
  try {
    return input.value();
  } catch (error) {
    return error;
  }
}
