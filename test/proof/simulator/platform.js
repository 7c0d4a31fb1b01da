/* global SIMULATION */
// Stands in for src/platform/node.ts and per-thread.ts in the simulated build.
import { openPort as openRealPort } from '../../../src/platform/node/ports.js';

export * from '../../../src/platform/node.js';

const { life, plan, init, spawn } = SIMULATION;
const ignore = () => {};

const slots = new Map();
export function perThread(name, create) {
  if (!slots.has(name)) slots.set(name, create());
  return slots.get(name);
}

export const now = () => life.now();
export const wallClock = now;
export const nextTurn = (fn) => life.nextTurn(fn);
export const startNativeTimer = (fn, ms) => life.startTimer(fn, ms);
export const keepAlive = (alive) => void (life.keepsAlive = alive);
export const usableCores = () => plan.cores;

export function openPort(native, onArrival) {
  const port = openRealPort(native, onArrival);
  life.ports.push(native);
  return { ...port, post: (...args) => (life.beforeWrite(), port.post(...args)) };
}

export const startThread = (options, message, transfers, onEnd) => spawn(message, transfers, onEnd);
export const onInit = (start) => start(init);

let exitHook = ignore;
export const onExit = (hook) => void (exitHook = hook);
export function exitThread() {
  exitHook({ exitCode: 0 });
  life.exit(0);
}

export const countOpenWork = () => 0;
export const redirectOutput = ignore;
export const beforeExit = ignore;

export const modules = new Map();
export const requireModule = (name) => modules.get(name);
export const importModule = (name) => new Promise((resolve) => nextTurn(() => resolve(modules.get(name))));
