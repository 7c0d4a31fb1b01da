/** Every shared word is read and written through this one seam, so that tests can choose the interleaving. */
export const atomics: typeof Atomics = Atomics;
