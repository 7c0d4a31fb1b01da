import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

export const IN_FLIGHT = 256;
/** On two cores, V8 takes about this long to compile a pool's hot path on each of its threads. */
const WARM_UP_SECONDS = 1;

export function verify(isRight, what = 'A call') {
  if (!isRight) throw new Error(`${what} gave a wrong result.`);
}

/** Keeps `inFlight` calls going for `seconds`, checks each result, and gives calls a second. */
export async function load({ call, check, inFlight = IN_FLIGHT, isSlow = false }, seconds) {
  const start = performance.now();
  const end = start + seconds * 1000;
  let made = 0;
  let isOver = false;
  const lane = async () => {
    while (!isOver) {
      const index = made++;
      verify(check(await call(index), index));
      // No timer ends the run, since a pool might starve it; reading the clock on every call would slow the fastest.
      if ((isSlow || (index & 31) === 0) && performance.now() >= end) isOver = true;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return made / ((performance.now() - start) / 1000);
}

export async function warmUp(work) {
  // The first calls wait for threads to start, which must not use up the time for warming.
  await load(work, 0);
  await load(work, WARM_UP_SECONDS);
}

export async function callRate(work, seconds) {
  await warmUp(work);
  return load(work, seconds);
}

/** The rate that `callRate` leaves out: while the code is still being compiled. */
export async function coldRate(work) {
  await load(work, 0);
  return load(work, WARM_UP_SECONDS);
}

/** Repeats `batch`, which handles `size` items each time, and gives items a second. */
export async function batchRate(batch, size, seconds) {
  const repeatFor = async (duration) => {
    const start = performance.now();
    let items = 0;
    for (; performance.now() - start < duration * 1000; items += size) await batch();
    return items / ((performance.now() - start) / 1000);
  };
  await repeatFor(WARM_UP_SECONDS);
  return repeatFor(seconds);
}

/** The processor time that the whole process spends during `work`, and the time that passes, in microseconds. */
export async function cpuTime(work) {
  const start = performance.now();
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return { cpu: user + system, elapsed: (performance.now() - start) * 1000 };
}

let collect;

/** What this thread holds after a full collection: its heap and its buffers, shared ones included. */
export function liveBytes() {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc');
  }
  // The second pass waits for the buffers that the first one freed.
  collect();
  collect();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
