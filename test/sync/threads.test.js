import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { after, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import {
  AutoResetEvent,
  CountdownEvent,
  ManualResetEvent,
  Mutex,
  Semaphore,
  ThreadCrashedError,
  ThreadPool,
} from 'offthread';

const NOW = { timeout: 0 };
const THREADS = 8;
const pool = new ThreadPool({ threads: THREADS, grace: 0 });
const calls = pool.bind(new URL('./fixtures/calls.js', import.meta.url));
after(() => pool.close({ timeout: 1000 }));

const cells = (count) => new Int32Array(new SharedArrayBuffer(4 * count));
const onEveryThread = (call) => Promise.all(Array.from({ length: THREADS }, (_, index) => call(index)));

async function runScript(name) {
  const path = fileURLToPath(new URL(`./fixtures/${name}`, import.meta.url));
  return (await promisify(execFile)(process.execPath, [path], { timeout: 20_000 })).stdout;
}

/** Runs `act` while `count` threads are waiting for `handles` but cannot yet look at them. */
async function whileWaiting(count, handles, act, call = calls.waitWhileBusy) {
  const [waiting, resume] = [new CountdownEvent(count), cells(1)];
  const tasks = Array.from({ length: count }, () => call(handles, waiting, resume));
  await waiting.wait();
  try {
    act();
  } finally {
    Atomics.store(resume, 0, 1);
    Atomics.notify(resume, 0);
  }
  return Promise.all(tasks);
}

test('a handle that comes back is the same object, at any depth', async () => {
  const handles = [new ManualResetEvent(), new AutoResetEvent(), new Semaphore(1), new CountdownEvent(1), new Mutex()];
  const back = await calls.echo({ deep: new Map([['handles', handles]]) });
  handles.forEach((handle, index) => assert.equal(back.deep.get('handles')[index], handle));
});

test('a handle made on a thread works for a caller that never made one', async () => {
  assert.equal(await runScript('receive.js'), '2 true false\n');
});

test('a handle made on a thread keeps its class and its maximum', async () => {
  const [semaphore] = (await calls.makeSemaphore(1, 2)).made;
  assert.ok(semaphore instanceof Semaphore);
  assert.equal(await calls.invoke(semaphore, 'release'), 1);
  assert.throws(() => semaphore.release(), { code: 'ERR_INVALID_OPERATION' });
});

test('a pending wait keeps the process alive, and no longer', async () => {
  assert.equal(await runScript('last-wait.js'), 'true\n');
});

test('two sets release two waiting threads, and neither a reset nor a newcomer takes that back', async () => {
  const event = new AutoResetEvent();
  const passed = await whileWaiting(2, [event], () => {
    event.set();
    event.set();
    assert.equal(event.waitSync(NOW), false);
    event.reset();
  });
  assert.deepEqual([...passed, event.waitSync(NOW)], [0, 0, false]);
});

test('set and then reset releases all who were waiting', async () => {
  const event = new ManualResetEvent();
  const passed = await whileWaiting(3, [event], () => (event.set(), event.reset()));
  assert.deepEqual([...passed, event.isSet], [0, 0, 0, false]);
});

test('a permit that goes to a waiter does not count towards the maximum', async () => {
  const semaphore = new Semaphore(0, 1);
  await whileWaiting(2, [semaphore], () => {
    assert.deepEqual([semaphore.release(), semaphore.release(), semaphore.release()], [0, 0, 0]);
    assert.throws(() => semaphore.release(), { code: 'ERR_INVALID_OPERATION' });
  });
  assert.equal(semaphore.count, 1);
});

test('waitAny hands back the signal that it did not need', async () => {
  const events = [new AutoResetEvent(), new AutoResetEvent()];
  assert.deepEqual(await whileWaiting(1, events, () => events.forEach((event) => event.set())), [0]);
  assert.deepEqual([events[0].waitSync(NOW), events[1].waitSync(NOW)], [false, true]);
});

test('a signal argument ends a blocking wait, which takes nothing', async () => {
  const [semaphore, controller] = [new Semaphore(0), new AbortController()];
  const task = calls.waitFor(semaphore, controller.signal);
  assert.equal(await task.wait({ timeout: 100 }), false);
  controller.abort();
  semaphore.release();
  await assert.rejects(task, { name: 'AbortError' });
  assert.equal(semaphore.count, 1);
});

test('a thread blocked on a handle serves callbacks', async () => {
  const event = new ManualResetEvent();
  const task = calls.askThenSet(() => 42, event);
  assert.equal(event.waitSync(), true);
  assert.equal(await task, 42);
});

describe('when a thread dies', () => {
  for (const form of ['lock', 'lockSync']) {
    test(`mutex.owner-died (${form})`, async () => {
      const [mutex, holding, go] = [new Mutex(), new ManualResetEvent(), new ManualResetEvent()];
      const crashed = assert.rejects(calls.dieHolding(mutex, holding, go), ThreadCrashedError);
      await holding.wait();
      go.set();
      const guard = await mutex[form]();
      assert.equal(guard.abandoned, true);
      guard.release();
      assert.equal(mutex.lockSync().abandoned, false);
      await crashed;
    });
  }

  test('a signal meant for it goes to the next waiter', async () => {
    const event = new AutoResetEvent();
    let next;
    const act = () => (event.set(), (next = event.wait()));
    await assert.rejects(whileWaiting(1, event, act, calls.dieWaiting), ThreadCrashedError);
    assert.deepEqual([await next, event.waitSync(NOW)], [true, false]);
  });

  test('a mutex outlives threads that are stopped in the middle of using it', async () => {
    const mutex = new Mutex();
    for (let round = 0; round < 4; round++) {
      const started = new ManualResetEvent();
      const task = calls.hammer(mutex, started);
      await started.wait();
      task.cancel();
      await task.stopped;
      mutex.lockSync(NOW).release();
    }
  });
});

describe('with more threads than cores', () => {
  test('a mutex admits one at a time', async () => {
    const [mutex, cell, start] = [new Mutex(), cells(1), new CountdownEvent(THREADS)];
    await onEveryThread((index) => calls.count(mutex, cell, 5000, start, index % 2 === 0));
    assert.equal(cell[0], THREADS * 5000);
  });

  test('a semaphore admits no more than its permits and loses none', async () => {
    const [semaphore, inside, start] = [new Semaphore(2, 2), cells(1), new CountdownEvent(THREADS)];
    const most = await onEveryThread((index) => calls.crowd(semaphore, inside, 1000, start, index % 2 === 0));
    assert.ok(Math.max(...most) <= 2);
    assert.equal(semaphore.count, 2);
  });

  test('philosophers who take both forks with waitAll all finish', async () => {
    const forks = Array.from({ length: THREADS }, () => new Semaphore(1, 1));
    const [meals, start] = [cells(THREADS), new CountdownEvent(THREADS)];
    await onEveryThread((left) => {
      const right = (left + 1) % THREADS;
      return calls.dine([forks[left], forks[right]], meals, [left, right], 1000, start);
    });
    assert.deepEqual([...meals], Array(THREADS).fill(2000));
  });

  test('one signal passed round a ring is neither lost nor doubled', async () => {
    const events = Array.from({ length: THREADS }, (_, index) => new AutoResetEvent(index === 0));
    await onEveryThread((index) => calls.relay(events[index], events[(index + 1) % THREADS], 200));
    assert.deepEqual(
      events.map((event) => event.waitSync(NOW)),
      events.map((_, index) => index === 0),
    );
  });
});
