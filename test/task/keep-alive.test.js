import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Task } from 'offthread';
import { runScript } from '../support/child.js';

const PRELUDE = `
  import { EventEmitter } from 'node:events';
  import { InlineExecutor, Parallel, Task, TaskCompletionSource } from 'offthread';
  import { fromEvent } from 'offthread/classic';
  const never = () => new TaskCompletionSource().task;
  const waits = [
    (signal) => never().wait({ signal }),
    (signal) => fromEvent(new EventEmitter(), { result: 'never', signal }),
    (signal) => Task.hedge([never], { signal }),
    (signal) => Task.scope(never, { signal }),
    (signal) => Parallel.map([1], never, { signal }),
    (signal) => new InlineExecutor().bind({ never }).never.with({ signal })(),
  ];
`;

test('a wait that only a timeout signal can end keeps the process alive until it does', async () => {
  const result = await runScript(`${PRELUDE}
    for (const wait of [(signal) => Task.delay(Infinity, { signal }), ...waits]) {
      const timeout = AbortSignal.timeout(5);
      await wait(timeout).catch((error) => console.log(error.name));
      globalThis.source = AbortSignal.timeout(5);
      await wait(AbortSignal.any([source])).catch((error) => console.log(error.name));
    }`);
  assert.deepEqual(result, { code: 0, stdout: 'TimeoutError\n'.repeat(14), stderr: '' });
});

test('an endless delay keeps the process alive for any signal, and only until it aborts', async () => {
  const result = await runScript(`${PRELUDE}
    const controller = new AbortController();
    setTimeout(() => controller.abort(), 20).unref();
    await Task.delay(Infinity, { signal: controller.signal }).catch((error) => console.log(error.name));`);
  assert.deepEqual(result, { code: 0, stdout: 'AbortError\n', stderr: '' });
});

test('blocking on an endless delay that only a timeout signal can end is a DeadlockError', () => {
  const task = Task.delay(Infinity, { signal: AbortSignal.timeout(5) });
  assert.throws(() => task.waitSync(), /DeadlockError.*AbortSignal\.timeout/);
});

test('waits that may never end, or have ended, let the process exit', async () => {
  const result = await runScript(`${PRELUDE}
    Task.delay(Infinity);
    for (const wait of waits) wait(new AbortController().signal);
    await Task.delay(1, { signal: AbortSignal.timeout(1e6) }).wait({ signal: AbortSignal.timeout(1e6) });`);
  assert.deepEqual(result, { code: 0, stdout: '', stderr: '' });
});

test('an ignored fault is no unhandled rejection, whether it came before or comes after', async () => {
  const result = await runScript(`${PRELUDE}
    const early = new TaskCompletionSource();
    early.setError(new Error('early'));
    early.task.ignore();
    const late = Task.run(() => { console.log('ran'); throw new Error('late'); });
    late.ignore();
    await late.stopped;
    await new Promise(setImmediate);
    await late.catch((error) => console.log(error.message));`);
  assert.deepEqual(result, { code: 0, stdout: 'ran\nlate\n', stderr: '' });
});
