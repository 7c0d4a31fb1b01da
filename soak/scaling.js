// node soak/scaling.js [CASE...]: runs each case at a size and at ten times that, and fails if its cost outgrows it.
// The cost is processor time, which a busy machine disturbs less than the clock, and the rise in peak resident memory.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { ActorSystem, ManualResetEvent, post, Semaphore, ThreadPool, transfer } from 'offthread';

const WORK = new URL('../test/limits/fixtures/work.js', import.meta.url);
/** Linear is 10, and quadratic 100. */
const WORST_RATIO = 25;
/** Less memory than this is the allocator's noise. */
const LEAST_MB = 16;

const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const all = (length, make) => Promise.allSettled(times(length, make));

/** Makes the calls while the pool is paused, so that all are queued at once. */
function queued({ pool }, length, make, meanwhile) {
  pool.pause();
  const tasks = times(length, make);
  meanwhile?.(tasks);
  pool.resume();
  return Promise.allSettled(tasks);
}

function aborted(world, length, make) {
  const controller = new AbortController();
  return queued(world, length, make.bind(undefined, controller.signal), () => controller.abort());
}

function deaths(world, length, echo) {
  return queued(world, length, (index) => (index % 10_000 === 5000 ? world.work.exit() : echo(index)));
}

async function waiters(length, handle, wait, release) {
  const waits = all(length, () => wait(handle));
  release(handle);
  await waits;
}

/** Each is its usual size, what to do, and any options for the pool. */
const CASES = {
  bytes: [20_000_000, ({ work }, size) => work.echo(Buffer.alloc(size, 1))],
  objects: [100_000, ({ work }, size) => work.echo(times(size, (id) => ({ id })))],
  nesting: [9000, ({ work }, size) => work.echo(times(size, Number).reduce((inner) => [inner], []))],
  queue: [100_000, (world, size) => queued(world, size, world.work.echo)],
  priorities: [20_000, (world, size) => queued(world, size, (n) => world.work.echo.with({ priority: n % 97 })(n))],
  cancels: [10_000, (world, size) => queued(world, size, world.work.echo, (all) => all.forEach((t) => t.cancel(0)))],
  timeouts: [20_000, (world, size) => queued(world, size, world.work.echo.with({ timeout: 600_000 }))],
  signal: [10_000, (world, size) => aborted(world, size, (signal) => world.work.echo.with({ signal })())],
  signalArgument: [2000, (world, size) => aborted(world, size, (signal) => world.work.echo(0, signal))],
  shared: [5000, (world, size) => queued(world, size, () => world.work.echo(0, new SharedArrayBuffer(8)))],
  moved: [
    1000,
    ({ work }, size) => all(size, (_, buffer = new ArrayBuffer(8)) => work.echo(transfer(buffer, [buffer]))),
  ],
  deaths: [100_000, (world, size) => deaths(world, size, world.work.echo)],
  stats: [5000, (world, size) => queued(world, size, (index) => (world.pool.stats(), world.work.echo(index)))],
  room: [20_000, ({ pool, work }, size) => all(size, () => pool.room().then(work.echo)), { maxQueue: 100 }],
  inFlight: [
    3000,
    ({ work }, size) =>
      waiters(size, new ManualResetEvent(), work.wait, (event) => work.echo().then(() => event.set())),
    { threads: 1, concurrency: Infinity },
  ],
  waiters: [
    20_000,
    (_, size) =>
      waiters(
        size,
        new Semaphore(0),
        (s) => s.wait(),
        (s) => times(size, () => s.release()),
      ),
  ],
  posts: [200_000, ({ work }, size) => work.report(size, post(Number))],
  reads: [20_000, ({ work }, size) => work.count(size).then((items) => all(size, () => items.next()))],
  fanOut: [20_000, ({ work }, size) => work.fanOut(size)],
  depth: [2000, ({ work }, size) => work.descend(size)],
  actors: [10_000, ({ Cell }, size) => all(size, (key) => Cell.get(key).echo(key))],
  mailbox: [20_000, ({ Cell }, size) => all(size, Cell.get(0).echo)],
};

async function measure(name, size) {
  const [, run, options] = CASES[name];
  const pool = new ThreadPool({ threads: 2, ...options });
  const world = { pool, work: pool.bind(WORK), Cell: new ActorSystem({ threads: 1 }).bind(WORK).Cell };
  await Promise.all([pool.warm(), world.Cell.get(0).echo()]);
  const [cpu, rss] = [process.cpuUsage(), process.memoryUsage.rss()];
  await run(world, size);
  const { user, system } = process.cpuUsage(cpu);
  return { ms: (user + system) / 1000, mb: (process.resourceUsage().maxRSS * 1024 - rss) / 2 ** 20 };
}

function compare(name) {
  const [size] = CASES[name];
  const [small, large] = [size, size * 10].map((size) =>
    JSON.parse(execFileSync(process.execPath, [fileURLToPath(import.meta.url), '--measure', name, size])),
  );
  const [time, memory] = [large.ms / small.ms, large.mb / Math.max(small.mb, LEAST_MB)];
  const isLinear = time < WORST_RATIO && memory < WORST_RATIO;
  const show = ({ ms, mb }) => `${ms.toFixed(0)} ms, ${mb.toFixed(0)} MB`;
  const ratios = `time ×${time.toFixed(1)}, memory ×${memory.toFixed(1)}${isLinear ? '' : ': NOT LINEAR'}`;
  console.log(`${name}: ${size} take ${show(small)}; ten times as many ${show(large)}; ${ratios}`);
  if (!isLinear) process.exitCode = 1;
}

const args = process.argv.slice(2);
if (args[0] === '--measure') console.log(JSON.stringify(await measure(args[1], Number(args[2]))));
else if (args.every((name) => name in CASES)) (args.length > 0 ? args : Object.keys(CASES)).forEach(compare);
else throw new RangeError(`The cases are: ${Object.keys(CASES).join(', ')}.`);
