// Maps a directory tree: hashes and compresses every file on a pool, then times the same work on one thread.
import { ThreadPool, progress } from 'offthread';
import { readArguments } from './arguments.js';
import { createDisplay } from './display.js';
import { count, printable } from './format.js';
import { describeMap, describeTimes } from './report.js';
import { timed } from './stopwatch.js';

/** Enough calls in flight to keep every thread fed, however many files there are. */
const IN_FLIGHT = 64;
/** A larger file takes long enough to need progress, and a way to stop, from inside its call. */
const LARGE = 2 ** 20;

const { directory, name, compare } = readArguments();
const display = createDisplay(process.stderr);

// The calls that take this signal see it abort even inside their synchronous loops.
const controller = new AbortController();
const { signal } = controller;
process.on('SIGINT', () => controller.abort());
// As when the output is piped to `head`.
process.stdout.on('error', () => controller.abort());

const pool = new ThreadPool();
/** @type {import('offthread').Bound<typeof import('./work.js')>} */
const work = pool.bind(new URL('./work.js', import.meta.url));

async function scanOnPool(files) {
  const advance = display.bar('On the pool', files);
  const results = new Array(files.length);
  let next = 0;
  const lane = async () => {
    while (next < files.length) {
      signal.throwIfAborted();
      const index = next++;
      const file = files[index];
      let shown = 0;
      const showBytes = (bytes) => {
        advance(0, bytes - shown);
        shown = bytes;
      };
      results[index] = await (file.size > LARGE
        ? work.scanFile(file, signal, progress(showBytes))
        : work.scanFile(file));
      advance(1, file.size - shown);
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
  return results;
}

/** One call does it all and watches its own event loop, so the bar and Ctrl-C keep working while that loop stalls. */
function scanOnOneThread(files) {
  const advance = display.bar('On one thread', files);
  let shown = { files: 0, bytes: 0 };
  const show = (done) => {
    advance(done.files - shown.files, done.bytes - shown.bytes);
    shown = done;
  };
  return work.scanAlone(files, signal, progress(show));
}

async function main() {
  const showFound = (found) => display.status(`Listing ${printable(name)}: ${count(found, 'file')}`);
  const tree = await work.listTree(directory, signal, progress(showFound));
  // The largest go first, so that none is left running alone at the end.
  const files = tree.files.sort((a, b) => b.size - a.size);

  const onPool = await timed(() => scanOnPool(files));
  display.clear();
  console.log(describeMap(name, tree, onPool.value));
  if (files.length === 0) return;

  const alone = compare ? await scanOnOneThread(files) : undefined;
  display.clear();
  console.log(describeTimes(onPool, alone));
}

try {
  await main();
} catch (error) {
  const reached = display.clear();
  if (!signal.aborted) throw error;
  console.error(`Stopped${reached ? ` after ${reached}` : ''}.`);
  process.exitCode = 130;
} finally {
  // Cancels the calls that are still queued.
  await pool.close({ timeout: 0 });
}
