import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { progress } from 'offthread';
import { command } from '../../scripts/lib/redis-topologies.js';
import { documentedAcl, eventually, needsRedis, sharedRedis, stage, Trail } from './support.js';

const documented = documentedAcl();

describe('with an ACL', needsRedis, () => {
  const redis = sharedRedis();

  async function stageAs(t, user, rules) {
    const queue = stage(t, { url: redis.url.replace('//', `//${user}:hunter2@`) });
    const own = rules.map((rule) => rule.replace('math', queue.queue));
    await command(redis, 'ACL', 'SETUSER', user, 'reset', 'on', '>hunter2', ...own);
    return queue;
  }

  test('the least one that the docs give allows every feature, and nothing that is tried is denied', async (t) => {
    const [queue, lines] = [await stageAs(t, 'least', documented), []];
    const [polling, failing, orphaned] = [new Trail(t), new Trail(t), new Trail(t)];
    const { remote, work } = queue.caller();
    const doomed = await queue.serverProcess('--lock-duration', '300');
    const survivor = work.hold(orphaned.path, 'survived');
    await orphaned.reached('start');
    doomed.kill('SIGKILL');
    await doomed.ended;
    orphaned.open();
    await queue.server({ lockDuration: 1000, log: (level, line) => level === 'error' && lines.push(line) });
    assert.equal(await survivor, 'survived');
    assert.equal(await work.failUntil.with({ attempts: 2, backoff: 10, delay: 10 })(failing.path, 2), 2);
    assert.equal((await work.bytes(100_000)).length, 100_000);
    await work.reportOnce(progress(() => {}));
    const [running, queued] = [work.poll(polling.path, new AbortController().signal), work.add(1, 2)];
    await Promise.all([polling.reached('start'), queued.accepted]);
    for (const task of [queued, running]) await (task.cancel(), task.stopped);
    assert.equal(await remote.attach(survivor.id), 'survived');
    await remote.close();
    const denials = (await command(redis, 'ACL', 'LOG', 100)).map((entry) => entry[entry.indexOf('object') + 1]);
    assert.deepEqual([lines, denials.filter((name) => !/^(info|client)/.test(name))], [[], []]);
  });

  test('the documented one has each command that the source uses, and no other', () => {
    const files = ['script', 'caller-store', 'server-scripts', 'inbox', 'consumer', 'heartbeat', 'connection'];
    const source = files.map((name) => readFileSync(new URL(`../../src/remote/${name}.ts`, import.meta.url))).join();
    const used = [...source.matchAll(/call\(\s*'(\w+)'|\bclient\s*\.(?!call|on|disconnect)(\w+)\(/g)].map(
      (match) => match[1] ?? match[2],
    );
    const allowed = documented.filter((rule) => rule.startsWith('+')).map((rule) => rule.slice(1));
    assert.deepEqual(new Set(used.map((name) => name.toLowerCase())), new Set(allowed));
  });

  test('+@all -@dangerous works, without channels too, and the server obeys SIGTERM', async (t) => {
    const [queue, trail] = [await stageAs(t, 'safe', ['~*', 'resetchannels', '+@all', '-@dangerous']), new Trail(t)];
    const server = await queue.serverProcess();
    const { work } = queue.caller();
    assert.equal(await work.add(1, 2), 3);
    const task = work.poll(trail.path, new AbortController().signal);
    await trail.reached('start');
    task.cancel();
    await task.stopped;
    server.kill('SIGTERM');
    assert.equal(await server.ended, 0);
    assert.match(server.output, /warn .*denies the channel/);
  });

  test('serve rejects at once, and names what is denied', async (t) => {
    for (const [rules, message] of [
      [['~*', '+@all', '-lpush', '-hincrby'], /may not run HINCRBY, LPUSH.*ACL/],
      [['~*', '+@all', '-@scripting'], /NOPERM.*eval/],
      [['~other:*', '+@all'], /NOPERM.*key/],
    ]) {
      const queue = await stageAs(t, 'narrow', rules);
      await assert.rejects(queue.server({ connectTimeout: 600_000 }), { name: 'ConnectionError', message });
    }
    const { work } = (await stageAs(t, 'narrow', ['~other:*', '+@all'])).caller({ connectTimeout: 600_000 });
    await assert.rejects(work.add(1, 2), { name: 'ConnectionError', message: /NOPERM/ });
  });

  test('a server that loses its rights says so, backs off, recovers, and obeys SIGTERM meanwhile', async (t) => {
    const queue = await stageAs(t, 'fickle', ['~*', '&*', '+@all']);
    const [server, leaving] = await Promise.all([queue.serverProcess(), queue.serverProcess()]);
    await command(redis, 'ACL', 'SETUSER', 'fickle', '-@all');
    await Promise.all([server, leaving].map((each) => each.printed(/error .*NOPERM.*ACL/)));
    leaving.kill('SIGTERM');
    assert.equal(await leaving.ended, 0);
    await command(redis, 'CONFIG', 'RESETSTAT');
    const since = Date.now();
    await sleep(500);
    const refusals = Number(/NOPERM:count=(\d+)/.exec(await command(redis, 'INFO', 'errorstats'))?.[1] ?? 0);
    assert.ok(refusals < (Date.now() - since) / 20, `${refusals} refusals`);
    await command(redis, 'ACL', 'SETUSER', 'fickle', '+@all');
    assert.equal(await queue.caller().work.add(1, 2), 3);
    await eventually(() => /Connected to .* again/.test(server.output));
  });
});
