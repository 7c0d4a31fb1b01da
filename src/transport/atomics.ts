import { hasSharedMemory } from '../platform/index.js';

/** Every shared word is read and written through this one seam, so that tests can choose the interleaving. */
export const atomics: typeof Atomics = Atomics;

/** Without shared memory the same structures serve one thread alone, in ordinary memory. */
export function allocate(bytes: number): SharedArrayBuffer {
  return new (hasSharedMemory ? SharedArrayBuffer : ArrayBuffer)(bytes) as SharedArrayBuffer;
}
