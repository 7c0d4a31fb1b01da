import { LONGEST_TIMER_MS, setInterval } from './timers.js';

let anchor: NodeJS.Timeout | undefined;
let isReleased = false;

/** A pending `Atomics.waitAsync` does not keep Node alive, so a timer that never fires does. */
export function keepAlive(alive: boolean): void {
  if (alive && !isReleased) (anchor ??= setInterval(() => {}, LONGEST_TIMER_MS)).ref();
  else anchor?.unref();
}

/** From now on, only the user's own work keeps this thread alive. */
export function releaseKeepAlive(): void {
  isReleased = true;
  anchor?.unref();
}
