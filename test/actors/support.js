import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { ActorSystem, ManualResetEvent, ThreadPool } from 'offthread';

export const fixture = (name) => new URL(`./fixtures/${name}.js`, import.meta.url);

/** A system that is closed when the test ends, with the fixture's classes. */
export function open(t, options) {
  const system = new ActorSystem({ threads: 2, ...options });
  t.after(() => system.close({ timeout: 1000 }).catch(() => {}));
  const { Counter, Reentrant, Mortal, Flaky, Narcissus, Insomniac } = system.bind(fixture('actors'));
  return { system, Counter, Reentrant, Mortal, Flaky, Narcissus, Insomniac };
}

export function openPool(t, module = 'calls') {
  const pool = new ThreadPool({ threads: 1 });
  t.after(() => pool.close({ timeout: 1000 }));
  return { pool, calls: pool.bind(fixture(module)) };
}

/** Two lists of new actors, by the thread that they are on. */
export async function byThread(Class, prefix) {
  const threads = new Map();
  for (let index = 0; index < 16; index++) {
    const actor = Class.get(`${prefix}-${index}`);
    const { threadId } = await actor.read();
    threads.set(threadId, [...(threads.get(threadId) ?? []), actor]);
  }
  return [...threads.values()];
}

/** Starts a turn that lasts until `release`. */
export async function hold(actor, method = 'hold') {
  const [entered, gate] = [new ManualResetEvent(), new ManualResetEvent()];
  const task = actor[method](entered, gate);
  await entered.wait();
  return { task, release: () => gate.set() };
}

/** Runs `body` in a process of its own, with `system` and the fixture's classes as `actors`. */
export function runProgram(body, options = {}) {
  const source = `import { ActorSystem } from 'offthread';
    const system = new ActorSystem(${JSON.stringify({ threads: 2, ...options })});
    const actors = system.bind(${JSON.stringify(fixture('actors'))});
    ${body}`;
  const cwd = new URL('.', import.meta.url);
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], { cwd, timeout: 20_000 });
}
