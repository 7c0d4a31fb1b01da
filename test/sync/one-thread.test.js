import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { describe, test } from 'node:test';
import {
  AutoResetEvent,
  CountdownEvent,
  DeadlockError,
  InvalidOperationError,
  ManualResetEvent,
  Mutex,
  Semaphore,
  WaitHandle,
} from 'offthread';

const NOW = { timeout: 0 };

describe('as in .NET', () => {
  test('event.manual-stays-set', () => {
    const event = new ManualResetEvent(false);
    event.set();
    assert.deepEqual([event.waitSync(NOW), event.waitSync(NOW)], [true, true]);
  });

  test('event.auto-two-sets-one-pass', () => {
    const event = new AutoResetEvent(false);
    event.set();
    event.set();
    assert.deepEqual([event.waitSync(NOW), event.waitSync(NOW)], [true, false]);
  });

  for (const form of ['waitAny', 'waitAnySync']) {
    test(`waitAny.lowest-index-only-consumed (${form})`, async () => {
      const events = [false, true, true].map((isSet) => new AutoResetEvent(isSet));
      const index = await WaitHandle[form](events);
      assert.deepEqual([index, events[1].waitSync(NOW), events[2].waitSync(NOW)], [1, false, true]);
    });
  }

  test('semaphore.over-release', () => {
    const semaphore = new Semaphore(1, 2);
    assert.throws(() => semaphore.release(2), InvalidOperationError);
    assert.equal(semaphore.release(), 1);
    assert.throws(() => semaphore.release(), InvalidOperationError);
    assert.equal(semaphore.count, 2);
  });

  test('countdown.below-zero', () => {
    const countdown = new CountdownEvent(2);
    assert.throws(() => countdown.signal(3), InvalidOperationError);
    assert.deepEqual([countdown.signal(), countdown.signal()], [false, true]);
    assert.throws(() => countdown.signal(), InvalidOperationError);
  });

  test('mutex.release-unowned', () => {
    const mutex = new Mutex();
    const stale = mutex.lockSync();
    stale.release();
    const guard = mutex.lockSync();
    assert.throws(() => stale.release(), InvalidOperationError);
    stale[Symbol.dispose]();
    assert.throws(() => mutex.lockSync(NOW), { name: 'TimeoutError' });
    guard[Symbol.dispose]();
    assert.equal(mutex.lockSync(NOW).abandoned, false);
  });
});

test('a countdown can be added to until it is set', async () => {
  const countdown = new CountdownEvent(1);
  countdown.add(2);
  const waiting = countdown.wait();
  countdown.signal(2);
  assert.deepEqual([countdown.count, countdown.isSet, countdown.waitSync(NOW)], [1, false, false]);
  countdown.signal();
  assert.equal(await waiting, true);
  assert.throws(() => countdown.add(), InvalidOperationError);
  assert.throws(() => new CountdownEvent(2 ** 31 - 1).add(), InvalidOperationError);
});

test('a semaphore counts up to 2^31 - 1 on top of its waiters', async () => {
  const semaphore = new Semaphore(0);
  const waiting = semaphore.wait();
  semaphore.release(2 ** 31 - 1);
  assert.equal(semaphore.release(), 2 ** 31 - 2);
  assert.throws(() => semaphore.release(), InvalidOperationError);
  assert.equal(await waiting, true);
});

test('100,000 waits pass in the order they began', async () => {
  const semaphore = new Semaphore(0, 1);
  let next = 0;
  const waits = Array.from({ length: 100_000 }, (_, index) => semaphore.wait().then(() => index === next++));
  for (let left = waits.length; left > 0; left--) semaphore.release();
  assert.ok((await Promise.all(waits)).every(Boolean));
  assert.equal(semaphore.count, 0);
});

test('waitAll takes from all or from none', async () => {
  const [event, semaphore] = [new AutoResetEvent(false), new Semaphore(1, 1)];
  assert.equal(WaitHandle.waitAllSync([semaphore, event], { timeout: 5 }), false);
  const waiting = WaitHandle.waitAll([semaphore, event]);
  assert.equal(semaphore.waitSync(NOW), true);
  event.set();
  semaphore.release();
  assert.equal(await waiting, true);
  assert.deepEqual([event.waitSync(NOW), semaphore.count], [false, 0]);
});

test('waitAny gives -1 on timeout, and the first index of a repeated handle', async () => {
  const [a, b] = [new AutoResetEvent(), new AutoResetEvent()];
  assert.equal(await WaitHandle.waitAny([a, b], { timeout: 2 }), -1);
  assert.equal(WaitHandle.waitAnySync([a, b], { timeout: 2 }), -1);
  const waiting = WaitHandle.waitAny([a, a, b, b]);
  b.set();
  assert.equal(await waiting, 2);
});

test('a mutex orders the async functions of one thread', async () => {
  const mutex = new Mutex();
  const log = [];
  const visit = async (name) => {
    const guard = await mutex.lock();
    log.push(name);
    await new Promise(setImmediate);
    log.push(name);
    guard.release();
  };
  await Promise.all([...'abc'].map(visit));
  assert.equal(log.join(''), 'aabbcc');
});

test('blocking on a mutex that this thread holds is a DeadlockError', async () => {
  const mutex = new Mutex();
  const guard = await mutex.lock();
  assert.throws(() => mutex.lockSync(), DeadlockError);
  await assert.rejects(mutex.lock({ timeout: 2 }), { name: 'TimeoutError' });
  guard.release();
  mutex.lockSync(NOW).release();
});

/** Each wait, on a handle that `open` signals once; `isOpen` takes that signal if it is still there. */
const WAITS = {
  AutoResetEvent(event = new AutoResetEvent()) {
    return { wait: (options) => event.wait(options), open: () => event.set(), isOpen: () => event.waitSync(NOW) };
  },
  Semaphore(permits = new Semaphore(0, 1)) {
    return { wait: (options) => permits.wait(options), open: () => permits.release(), isOpen: () => permits.count > 0 };
  },
  waitAny(event = new AutoResetEvent()) {
    const wait = (options) => WaitHandle.waitAny([new ManualResetEvent(), event], options);
    return { ...WAITS.AutoResetEvent(event), wait };
  },
  waitAll(event = new AutoResetEvent()) {
    const wait = (options) => WaitHandle.waitAll([new ManualResetEvent(true), event], options);
    return { ...WAITS.AutoResetEvent(event), wait };
  },
  Mutex(mutex = new Mutex()) {
    const guard = mutex.lockSync();
    const isOpen = () => mutex.lock(NOW).then(Boolean, () => false);
    return { wait: (options) => mutex.lock(options), open: () => guard.release(), isOpen };
  },
};

for (const [name, make] of Object.entries(WAITS)) {
  describe(name, () => {
    const reason = new Error('enough');

    test('a wait aborted beforehand takes nothing, though it could', async () => {
      const { wait, open, isOpen } = make();
      open();
      await assert.rejects(wait({ signal: AbortSignal.abort(reason) }), reason);
      assert.equal(await isOpen(), true);
    });

    test('a wait aborted meanwhile takes nothing', async () => {
      const { wait, open, isOpen } = make();
      const controller = new AbortController();
      const waiting = wait({ signal: controller.signal });
      controller.abort(reason);
      open();
      await assert.rejects(waiting, reason);
      assert.equal(await isOpen(), true);
    });

    test('a wait aborted too late has passed, and left no listener', async () => {
      const { wait, open, isOpen } = make();
      const controller = new AbortController();
      const waiting = wait({ signal: controller.signal });
      open();
      assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
      controller.abort(reason);
      assert.ok(await waiting);
      assert.equal(await isOpen(), false);
    });

    test('a wait that timed out takes nothing', async () => {
      const { wait, open, isOpen } = make();
      const outcome = await wait({ timeout: 2 }).catch((error) => error.name);
      assert.equal(outcome, { waitAny: -1, Mutex: 'TimeoutError' }[name] ?? false);
      open();
      assert.equal(await isOpen(), true);
    });
  });
}

test('bad input is refused by name', async () => {
  const event = new ManualResetEvent();
  assert.throws(() => new AutoResetEvent(1), /TypeError: isSet/);
  assert.throws(() => new Semaphore(), /TypeError: initial/);
  assert.throws(() => new Semaphore(3, 2), /RangeError: initial/);
  assert.throws(() => new Semaphore(0, 0), /RangeError: max/);
  assert.throws(() => new Semaphore(0).release(0), /RangeError: count/);
  assert.throws(() => new CountdownEvent(1.5), /RangeError: count/);
  assert.throws(() => new WaitHandle(), /abstract/);
  assert.throws(() => event.waitSync(100), TypeError);
  await assert.rejects(event.wait({ timeout: -1 }), /RangeError: timeout/);
  await assert.rejects(WaitHandle.waitAny([]), RangeError);
  await assert.rejects(WaitHandle.waitAny(event), /TypeError: waitAny takes an array/);
  await assert.rejects(WaitHandle.waitAll([event, event]), /RangeError: .*handles\[1\]/);
  assert.throws(() => WaitHandle.waitAnySync([event, new Mutex()]), /TypeError: handles\[1\]/);
});
