import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { ThreadPool } from 'offthread';
import { RemoteExecutor, serve } from 'offthread/remote';
import { hasRedis, RedisServer, startNode } from '../../scripts/lib/redis-server.js';

/** Test options. With OFFTHREAD_REQUIRE_ALL=1 the tests run anyway, and fail for want of Redis. */
export const needsRedis = {
  skip: !hasRedis() && process.env.OFFTHREAD_REQUIRE_ALL !== '1' && 'redis-server is not on the PATH',
};

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);

const ACL_PAGE = new URL('../../docs/remote-redis.md', import.meta.url);

/** The rules that the docs give after `ACL SETUSER offthread on >PASSWORD`, for the queue `math`. */
export const documentedAcl = () =>
  /^ACL SETUSER [^`]+/m.exec(readFileSync(ACL_PAGE, 'utf8'))[0].trim().split(/\s+/).slice(5);

export const fixture = (name) => fileURLToPath(new URL(`./fixtures/${name}`, import.meta.url));
export const cli = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

/** For what happens in another process and can only be looked for. */
export async function eventually(isTrue) {
  const end = Date.now() + 30_000;
  while (!(await isTrue())) {
    assert.ok(Date.now() < end, `Never true: ${isTrue}`);
    await sleep(5);
  }
}

/** One Redis for the tests of a suite. */
export function sharedRedis(...flags) {
  const redis = new RedisServer(flags);
  before(() => redis.start());
  after(() => redis.remove());
  return redis;
}

/** Starts a Redis or one of its topologies for this test alone. */
export function started(t, redis, ...args) {
  cleanUp(t, () => redis.remove());
  return redis.start(...args);
}

export const ownRedis = (t, ...flags) => started(t, new RedisServer(flags));

const cleanups = new WeakMap();

/** Like `t.after`, but last first. */
export function cleanUp(t, step) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      for (const each of cleanups.get(t).reverse()) await each();
    });
  }
  cleanups.get(t).push(step);
}

export function node(t, args, options) {
  const child = startNode(args, options);
  cleanUp(t, () => child.kill('SIGKILL'));
  return child;
}

/** A file through which a test and a served function see each other's steps. */
export class Trail {
  constructor(t) {
    const directory = mkdtempSync(join(tmpdir(), 'offthread-trail-'));
    cleanUp(t, () => rmSync(directory, { recursive: true, force: true }));
    this.path = join(directory, 'trail');
  }

  get steps() {
    return existsSync(this.path) ? readFileSync(this.path, 'utf8').split('\n').slice(0, -1) : [];
  }

  reached(step, times = 1) {
    return eventually(() => this.steps.filter((each) => each === step).length >= times);
  }

  /** Lets functions that wait at the gate go on. */
  open() {
    writeFileSync(`${this.path}.open`, '');
  }
}

/** A queue of the test's own, with ways to put callers and servers on it. All are closed after the test. */
export function stage(t, redis) {
  const place = { connection: redis.url, queue: randomUUID() };
  const closing = (thing, close) => (cleanUp(t, () => close(thing)), thing);
  const client = () => closing(new Redis(redis.url), (it) => it.disconnect()).on('error', () => {});
  return {
    ...place,
    client,
    bullmq: () => new Queue(place.queue, { connection: client() }).on('error', () => {}),
    caller(options) {
      const remote = closing(new RemoteExecutor({ ...place, ...options }), (it) => it.close({ timeout: 0 }));
      return { remote, work: remote.bind('work') };
    },
    async server({ threads = 1, concurrency, grace, maxQueue, ...options } = {}) {
      const pool = closing(new ThreadPool({ threads, concurrency, grace, maxQueue }), (it) => it.close({ timeout: 0 }));
      const server = await serve({ ...place, modules: { work: fixture('work.js') }, pool, ...options });
      return closing(server, (it) => it.close({ timeout: 0 }));
    },
    async serverProcess(...flags) {
      const args = ['--redis', redis.url, '--queue', place.queue, '--module', `work=${fixture('work.js')}`];
      const child = node(t, [cli, 'serve', ...args, '--threads', '1', ...flags]);
      await child.printed(/Serving work/);
      return child;
    },
    /** Runs `body` in a process of its own, with `remote` and `work` at hand. */
    script(body, options) {
      const head = `import { RemoteExecutor } from 'offthread/remote';
        const remote = new RemoteExecutor(${JSON.stringify({ ...place, ...options })});
        const work = remote.bind('work');`;
      return node(t, ['--input-type=module', '-e', `${head}\n${body}`], { cwd: fixture('') });
    },
  };
}
