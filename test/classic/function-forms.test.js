// What delegates and continuations make of methods, bound methods, and the functions of other executors.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { SerializationError, Task, ThreadPool } from 'offthread';
import { delegate } from 'offthread/classic';
import { errorOf } from '../support/pools.js';

const pool = new ThreadPool({ threads: 1 });
after(() => pool.close());
const work = pool.bind(new URL('./fixtures/work.js', import.meta.url));
const begin = (fn, ...args) => delegate(fn).beginInvoke(args).task;

class Account {
  balance = 1;
  #secret = 2;
  field = () => this.balance;

  read() {
    return this.balance;
  }

  write(value) {
    this.balance = value;
  }

  destructure() {
    const { balance } = this;
    return balance;
  }

  reveal() {
    return this.#secret;
  }

  double(n) {
    return n * 2;
  }
}

test('a method that needs its object names the form that works', async () => {
  const account = new Account();
  for (const name of ['read', 'write', 'destructure', 'reveal', 'field']) {
    const error = await errorOf(begin(account[name]));
    assert.ok(error instanceof SerializationError, name);
    assert.match(error.message, /'this'.*Class\.create.*delegate\(ref\.method\)/);
    if (name !== 'field') assert.throws(() => delegate(account[name]).invoke(), /TypeError.*'this'.*Class\.create/);
  }
  assert.equal(await begin(account.double, 4), 8);
});

test("another TypeError of a method's is left alone", async () => {
  const error = await errorOf(begin({ read: (row) => row.id + this.offset }.read));
  assert.equal(error.name, 'TypeError');
});

test('a method bound to its object can be invoked, and beginning it names the form that works', async () => {
  const account = new Account();
  const read = account.read.bind(account);
  assert.equal(delegate(read).invoke(), 1);
  assert.match((await errorOf(begin(read))).message, /Function\.prototype\.bind.*Class\.create/);
});

test("the functions of a user's own executor are called, not sent", async () => {
  const name = 'add';
  const executor = { call: (key, args) => work[key](...args) };
  const forms = [
    (...args) => work[name](...args),
    async (...args) => await executor.call('add', args),
    function (...args) {
      const task = work.add(...args);
      return task;
    },
    new Proxy(() => {}, { apply: (_, __, args) => work.add(...args), get: (_, key) => work.add[key] }),
  ];
  for (const fn of forms) assert.equal(await begin(fn, 1, 2), 3);
  assert.match((await errorOf(begin((...args) => name.concat(args)))).message, /returned no task/);
});

test('a self-contained function that takes any number of arguments is still sent', async () => {
  globalThis.isCaller = true;
  const forms = [
    (...numbers) => [Math.max(...numbers), globalThis.isCaller],
    (...numbers) => {
      // other.thing() in a comment, and 'text.slice()' in a string
      function pick(list) {
        return list.reduce((a, b) => (a > b ? a : b));
      }
      const helpers = {
        choose(list) {
          return /x.y/.test('text.slice()') ? 0 : pick(list);
        },
      };
      return [helpers.choose(numbers), globalThis.isCaller];
    },
  ];
  for (const fn of forms) assert.deepEqual(await begin(fn, 1, 2), [2, undefined]);
});

test('a bound function as a continuation or a callback names the form that works', async () => {
  for (const task of [work.add(1, 2), work.boom('first')]) {
    assert.match(
      (await errorOf(task.continueWith(work.add))).message,
      /continueWith\(\(done\) => fn\(done\.resultSync/,
    );
  }
  assert.throws(() => delegate(work.add).beginInvoke([1, 2], work.add), /TypeError.*result\.task\.resultSync/);
  assert.equal(await Task.from(1).continueWith((done) => work.add(done.resultSync(), 2)), 3);
});
