// Taken once, and not from the globals, so that a test runner's fake timers cannot stall a call.
import { builtin } from './builtin.js';

const timers = builtin('node:timers');
export const setImmediate = real(timers, 'setImmediate');
export const setInterval = real(timers, 'setInterval');
export const setTimeout = real(timers, 'setTimeout');
export const clearTimeout = real(timers, 'clearTimeout');
export const nextTick = real(process, 'nextTick');
export const hrtime = real(process, 'hrtime');

export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** If jest's or vitest's fake timers were on before this module loaded, their clock holds the original. */
function real<Holder, Name extends keyof Holder & string>(holder: Holder, name: Name): Holder[Name] {
  return (holder[name] as { clock?: Record<string, Holder[Name]> }).clock?.[`_${name}`] ?? holder[name];
}
