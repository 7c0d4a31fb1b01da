export type { ProcessPoolOptions } from './options.js';
export { ProcessPool } from './process-pool.js';
