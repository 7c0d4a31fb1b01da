// Two replicas, one of which stalls now and then. Asking the other after 20 ms cuts the slowest answers.
import { Task, ThreadPool } from 'offthread';

await using pool = new ThreadPool({ threads: 2, concurrency: 8 });
const { read } = pool.bind(() => import('./work/replica.js'));
await Task.whenAll([read('primary', 0), read('secondary', 0)]);

async function p99(request: (key: number) => Promise<string>): Promise<string> {
  const times: number[] = [];
  for (let key = 0; key < 100; key++) {
    const start = performance.now();
    await request(key);
    times.push(performance.now() - start);
  }
  return `${times.sort((a, b) => a - b)[98].toFixed(0)} ms`;
}

const hedged = (key: number) =>
  Task.hedge([(signal) => read('primary', key, signal), (signal) => read('secondary', key, signal)], { delay: 20 });

const [alone, withHedge] = await Task.whenAll([p99((key) => read('primary', key)), p99(hedged)]);
console.log(`p99 of one replica: ${alone}`);
console.log(`p99 with a hedge: ${withHedge}`);
