import { ThreadPool } from 'offthread';

export const pool = new ThreadPool({ threads: 1, minThreads: 1, setup: () => import('./setup') });
