import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DeadlockError, TaskCompletionSource, WaitHandle } from 'offthread';
import { toAsyncResult } from 'offthread/classic';
import { poolFor } from '../support/pools.js';

const open = (t) => poolFor(t, new URL('./fixtures/handles.js', import.meta.url), { threads: 1 }).mod;

test('a wait on the handles of several nested calls runs them', async (t) => {
  const mod = open(t);
  assert.equal(await mod.waitFor('waitAnySync', ['quick', 'quick']), 0);
  assert.equal(await mod.waitFor('waitAnySync', ['unset', 'needsEventLoop', 'quick']), 2);
  assert.equal(await mod.waitFor('waitAllSync', ['quick', 'quick']), true);
  assert.equal(await mod.pollFor(['quick', 'quick']), true);
});

test('a wait on several handles that could never end is a DeadlockError', async (t) => {
  const mod = open(t);
  await assert.rejects(mod.waitFor('waitAnySync', ['needsEventLoop', 'needsEventLoop']), DeadlockError);
  await assert.rejects(mod.waitFor('waitAllSync', ['quick', 'needsEventLoop']), DeadlockError);
  const unset = () => toAsyncResult(new TaskCompletionSource().task).asyncWaitHandle;
  assert.throws(() => WaitHandle.waitAnySync([unset(), unset()]), DeadlockError);
});
