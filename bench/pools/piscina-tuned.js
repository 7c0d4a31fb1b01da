import { open as openPiscina } from './piscina.js';

/** With room for all 256 calls on its two threads, piscina posts each at once. */
export const open = (threads) => openPiscina(threads, { concurrentTasksPerWorker: 128 });
