// A span on a pool thread whose parent is the caller's span.
import { ThreadPool } from 'offthread';
import { tracer } from './work/tracing.js';

await using pool = new ThreadPool();
const traced = pool.bind(() => import('./work/tracing.js'));

await tracer.startActiveSpan('request', async (span) => {
  await traced.tracedNthPrime(1000);
  span.end();
});
