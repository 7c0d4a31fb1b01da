import { ThreadPool } from 'offthread';

export const pool = new ThreadPool();
export const primes = pool.bind(() => import('./primes.js'));
