/** The longest that an ending thread waits for its I/O. Work that never stops must not hold it where `grace` is `Infinity`. */
export const LONGEST_DRAIN_MS = 30_000;
