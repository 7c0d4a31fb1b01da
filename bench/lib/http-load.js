// Loads the server on a local port, and prints its pages a second and the 99th percentile of /ping.
import autocannon from 'autocannon';

const WARM_UP_SECONDS = 2;
const [port, seconds] = process.argv.slice(2).map(Number);

async function load(path, connections, duration, options) {
  // Its own figures are in whole milliseconds and whole seconds.
  const times = [];
  const start = performance.now();
  const run = autocannon({ url: `http://127.0.0.1:${port}${path}`, connections, duration, ...options });
  run.on('response', (_client, _status, _bytes, ms) => times.push(ms));
  const { errors, non2xx } = await run;
  if (errors + non2xx > 0) throw new Error(`${errors + non2xx} requests for ${path} failed.`);
  times.sort((a, b) => a - b);
  return { rate: (times.length * 1000) / (performance.now() - start), p99: times[Math.floor(times.length * 0.99)] };
}

const both = (duration) =>
  Promise.all([load('/page', 8, duration), load('/ping', 1, duration, { connectionRate: 200 })]);
await both(WARM_UP_SECONDS);
const [page, ping] = await both(2 * seconds);
console.log(JSON.stringify({ pages: page.rate, pingMs: ping.p99 }));
