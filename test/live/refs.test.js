import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { out, ref } from 'offthread';
import { arrived, createGate, onProcesses, open } from '../support/gate.js';
import { createPool } from '../support/pools.js';

const pool = createPool({ threads: 1 });
const mod = pool.bind(new URL('./fixtures/calls.js', import.meta.url));
after(() => pool.close({ timeout: 0 }));

test('a ref and an out are copied back when the call ends, awaited or blocking', async () => {
  const [count, result] = [ref(1), out()];
  assert.deepEqual([await mod.increment(count, result), count.value, result.value], [9, 2, 7]);
  if (!onProcesses) assert.deepEqual([mod.increment(count).resultSync(), count.value], [9, 3]);
});

test('ref.kept-after-throw', async () => {
  const reference = ref(1);
  await assert.rejects(mod.assignThenFail(reference), { message: 'boom' });
  assert.equal(reference.value, 3);
});

test('the value is copied at the call, and a change inside it comes back', async () => {
  const list = ref([1]);
  const task = mod.push(list);
  list.value.push('later');
  await task;
  assert.deepEqual(list.value, [1, 2]);
});

test('reading an unassigned out throws, on either side', async () => {
  const result = out();
  await assert.rejects(mod.read(result), { name: 'InvalidOperationError' });
  assert.throws(() => result.value, { name: 'InvalidOperationError' });
});

test('ref.to assigns to a property or an element, and a refusal faults the call', async () => {
  const [object, list] = [{ count: 1 }, [5]];
  await mod.increment(ref.to(object, 'count'), ref.to(list, 0));
  assert.deepEqual([object, list], [{ count: 2 }, [7]]);
  await assert.rejects(mod.increment(ref.to(Object.freeze(object), 'count')), TypeError);
  assert.throws(() => ref.to(undefined, 'count'), TypeError);
});

test('a ref works as an option, deeper, twice in one call, and passed on to a nested call', async () => {
  const count = ref(0);
  await mod.incrementOption({ count });
  await mod.incrementDeep({ list: [count] });
  await mod.forward('increment', count);
  await mod.forwardSync('increment', count);
  assert.deepEqual([count.value, await mod.same(count, count)], [4, true]);
});

test('a ref that the function only reads does not undo what the caller wrote meanwhile', async () => {
  const count = ref(1);
  const task = mod.read(count);
  count.value = 5;
  assert.deepEqual([await task, count.value], [1, 5]);
});

test('a value that cannot cross back faults the call with its path', async () => {
  const reference = ref(1);
  await assert.rejects(mod.assignFunction(reference), { name: 'SerializationError', message: /value\.fn/ });
  assert.equal(reference.value, 1);
});

test('assigning after the call has ended throws a clear error', async () => {
  await mod.keep(ref(0));
  await assert.rejects(mod.assignKept(), { name: 'InvalidOperationError', message: /after its call had ended/ });
});

test('a call canceled in the queue, or lost with its thread, leaves its ref alone', async () => {
  const [count, gate] = [ref(1), createGate()];
  mod.hold(gate);
  mod.increment(count).cancel();
  open(gate);
  await assert.rejects(pool.run((reference) => process.exit((reference.value = 5)), count));
  assert.equal(count.value, 1);
});

test('a call canceled while it runs has copied its ref back by the time it has stopped', async () => {
  const [reference, gate] = [ref(1), createGate()];
  const task = mod.assignThenPoll(reference, new AbortController().signal, gate);
  await arrived(gate);
  task.cancel();
  await task.stopped;
  assert.equal(reference.value, 3);
});
