// One job, run three ways.
import { Parallel, post, ThreadPool } from 'offthread';
import { delegate } from 'offthread/classic';
import { paintAll, type Painted, type Strip } from './fractal.js';

export const threads = Math.min(navigator.hardwareConcurrency || 2, 8);

const pool = new ThreadPool({
  threads,
  minThreads: threads,
  worker: () => new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' }),
});
const fractal = pool.bind<typeof import('./fractal.js')>('fractal');

type Way = (strips: Strip[], show: (painted: Painted) => void, signal: AbortSignal) => Promise<void>;

export const ways: Record<string, Way> = {
  async page(strips, show, signal) {
    paintAll(strips, show, signal);
  },

  classic: (strips, show, signal) =>
    new Promise((resolve, reject) => {
      const paint = delegate(fractal.paintAll.with({ signal }));
      paint.beginInvoke([strips, post(show), signal], (result) => {
        try {
          resolve(paint.endInvoke(result));
        } catch (error) {
          reject(error);
        }
      });
    }),

  async parallel(strips, show, signal) {
    for await (const painted of Parallel.stream(strips, fractal.paintStrip, { signal, ordered: false })) show(painted);
  },
};
