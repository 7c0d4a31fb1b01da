// What must hold under every toolchain. The pool is never closed: the program must exit by itself all the same.
import assert from 'node:assert';
import { sep } from 'node:path';
import * as offthread from 'offthread';
import { ManualResetEvent, Parallel, ThreadPool, post, ref } from 'offthread';
import { delegate } from 'offthread/classic';
import { options } from './options.js';
import { Point, QuotaError, user } from './shared.js';
import { where } from './where.js';

type Work = typeof import('./work.js');

const pool = new ThreadPool({ threads: 1, ...options });
const work = pool.bind<Work>(where('work'));

const same = assert.deepStrictEqual;

async function errorOf(task: PromiseLike<unknown>): Promise<Error & { code?: string }> {
  return task.then(
    (value) => assert.fail(`it gave ${value}`),
    (error) => error,
  );
}

const all: Record<string, () => Promise<void>> = {
  async 'blocking call'() {
    same(work.describe(2, 3).resultSync(), { sum: 5, green: 1, isMainThread: false });
    same(work.applyTwice((n) => n * 3).resultSync(), 9);
    same(delegate(work.echo).invoke(1), 1);
  },
  async call() {
    same(await work.describe(1, 1), { sum: 2, green: 1, isMainThread: false });
    same(await Parallel.map([1, 2, 3], work.echo), [1, 2, 3]);
  },
  async values() {
    const value = { map: new Map([[1, new Date(5)]]), bytes: Buffer.from('hi'), floats: Float64Array.of(1), n: [-0] };
    same(await work.echo(value), value);
    same(String(await work.echo(new URL('file:///a'))), 'file:///a');
  },
  async signal() {
    const controller = new AbortController();
    const task = work.spin(
      controller.signal,
      post(() => controller.abort()),
    );
    same((await errorOf(task)).name, 'AbortError');
    same(task.status, 'canceled');
  },
  async callback() {
    same(await work.applyTwice((n) => n + 10), 21);
  },
  async 'generator and ref'() {
    const seen = [];
    for await (const n of work.count(3)) seen.push(n);
    same(seen, [1, 2, 3]);
    const counter = ref(1);
    await work.increment(counter);
    same(counter.value, 2);
  },
  async 'inline function'() {
    const task = pool.run((n: number) => {
      function double(m: number): number {
        return m > 0 ? m * 2 : 0;
      }
      return double(n);
    }, 21);
    same(await task, 42);
  },
  async 'inline import'() {
    same(await pool.run(async () => (await import('node:path')).basename('/a/b')), 'b');
  },
  async 'inline capture'() {
    const error = await errorOf(pool.run(() => sep));
    assert.ok(error instanceof offthread.SerializationError, error);
    assert.match(error.message, /uses '.+'.* use bind/);
  },
  async 'error classes'() {
    assert.ok((await errorOf(work.fail())) instanceof RangeError);
    const own = await errorOf(work.failWith('own'));
    assert.ok(own instanceof QuotaError, own);
    same([own.code, own.cause], ['E_QUOTA', 7]);
    assert.ok((await errorOf(work.failWith('library'))) instanceof offthread.DeadlockError);
    const missing = await errorOf(pool.bind(where('absent')).anything());
    assert.ok(missing instanceof offthread.ModuleLoadError, missing);
    assert.doesNotMatch(missing.message, /install tsx/);
  },
  async stack() {
    assert.match((await errorOf(work.fail())).stack!.split('\n')[1], /work\.ts:13:/);
  },
  async registerClass() {
    const [length, point] = await work.measure(new Point());
    same([length, point instanceof Point], [5, true]);
  },
  async transfer() {
    same([(await work.give()).byteLength, await work.givenLength()], [8, 0]);
  },
  async AsyncLocal() {
    same(await user.run('Ada', () => work.greet()), 'hello Ada');
    same(await user.run('Bo', () => work.greetNested()), 'hello Bo');
  },
  async 'wait handle'() {
    const [from, to] = [new ManualResetEvent(false), new ManualResetEvent(false)];
    const task = work.relay(from, to);
    from.set();
    same(await to.wait(), true);
    await task;
  },
  async 'nested call'() {
    same(await work.factorial(5), 120);
  },
  async 'nested call to a new module'() {
    same(typeof (await work.askOther()).marks, 'number');
  },
  async 'one instance of a module'() {
    const { marks, expected } = await work.askOther();
    same(marks, expected);
  },
  async 'bound by import'() {
    const other = pool.bind(() => import('./other.js'));
    same(typeof (await other.marks()), 'number');
    same(await pool.bind(() => import('node:path')).basename('/a/b'), 'b');
  },
  async actor() {
    const counter = new offthread.ActorSystem({ threads: 1, ...options }).bind<Work>(where('work')).Counter.get('a');
    same(await Promise.all([counter.add(1), counter.add(2)]), [1, 3]);
  },
  async 'built-in module'() {
    same(await pool.bind<typeof import('node:path')>('node:path').basename('/a/b'), 'b');
  },
  async timeout() {
    const endless = work.relay.with({ timeout: 20 });
    const gate = new ManualResetEvent(false);
    same((await errorOf(endless(gate, gate))).name, 'TimeoutError');
    gate.set();
  },
  async crash() {
    const [crashing, queued] = [work.exit(), work.echo(1)];
    assert.ok((await errorOf(crashing)) instanceof offthread.ThreadCrashedError);
    same(await queued, 1);
  },
  async 'crash while blocked'() {
    assert.throws(() => work.exit().resultSync(), offthread.ThreadCrashedError);
  },
  async close() {
    const closing = new ThreadPool(options);
    const task = closing.run(() => 1);
    await closing.close();
    same([await task, closing.stats().threads], [1, 0]);
  },
};

const skipped = process.env.SKIPPED_CHECKS?.split(',') ?? [];
export const checks = Object.entries(all).filter(([name]) => !skipped.includes(name));
