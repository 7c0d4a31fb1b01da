import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { root } from '../../scripts/lib/project.js';

const commandFor = (name) => ['--import', 'tsx', join(root, 'examples', name)];

async function run(name) {
  const { stdout } = await promisify(execFile)(process.execPath, commandFor(name), { cwd: root, timeout: 60_000 });
  return stdout.trimEnd().split('\n');
}

test('a call ends by blocking, polling, a wait handle, a callback, or unwatched', async () => {
  const lines = (await run('1-four-ways.ts')).map((line) => line.replace(/ after \d+ polls/, ''));
  assert.deepEqual(
    lines,
    ['block', 'poll', 'wait handle', 'callback', 'fire and forget'].map((way) => `${way}: 224737`),
  );
});

test('a hedge cuts the p99', async () => {
  const [alone, hedged] = (await run('2-hedge.ts')).map((line) => Number(/^p99 .*: (\d+) ms$/.exec(line)[1]));
  assert.ok(hedged < alone, `${hedged} ms against ${alone} ms`);
});

test('thirty services are summed, after a failure and a timeout are retried', async () => {
  const lines = await run('3-when-all.ts');
  assert.equal(lines.pop(), 'sum of 30 services: 465');
  assert.match(lines.join('\n'), /Service 7 is unavailable[^]*TimeoutError/);
});

test('the job queue pauses, resumes and stops', async () => {
  const lines = await run('4-job-queue.ts');
  assert.deepEqual(lines.splice(-3, 2).sort(), ['endless: canceled', 'last: canceled']);
  assert.deepEqual(lines, [
    'first: queued',
    'first: running',
    'first: succeeded',
    'paused',
    'endless: queued',
    'last: queued',
    'resumed',
    'endless: running',
    'stopped',
  ]);
});

test('tryParse and settled() agree', async () => {
  assert.deepEqual(await run('5-try-parse.ts'), [
    'out: 42',
    'settled: 42',
    'out: no number',
    "settled: SyntaxError: 'forty-two' is not a whole number.",
  ]);
});

test('each sensor keeps its own readings', async () => {
  assert.deepEqual(await run('6-sensors.ts'), ['kitchen: 60 readings, mean 21.0', 'cellar: 60 readings, mean 11.5']);
});

test('an object on another thread keeps its state, and raises events until it is unsubscribed', async () => {
  assert.deepEqual(await run('8-stateful-object.ts'), [
    'letter: page 1 of 2',
    'letter: page 2 of 2',
    '3 sheets left',
    '2 sheets left',
    'RangeError: The hall printer has too little paper for book.',
  ]);
});

test('the server answers during CPU work, which knows its request and stops at a disconnect', async (t) => {
  const env = { ...process.env, PORT: '0' };
  const server = spawn(process.execPath, commandFor('7-http-server.ts'), {
    cwd: root,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.after(() => server.kill());
  const lines = createInterface(server.stdout)[Symbol.asyncIterator]();
  const nextLine = async () => (await lines.next()).value;
  const [origin] = /http:\S+/.exec(await nextLine());
  const get = async (path, signal) => (await fetch(origin + path, { signal })).text();

  const client = new AbortController();
  const endless = get('/prime?n=1000000000', client.signal);
  assert.equal(await nextLine(), 'request 1: started');
  assert.equal(await get('/health'), 'ok');
  client.abort();
  await assert.rejects(endless, { name: 'AbortError' });
  assert.equal(await nextLine(), 'request 1: canceled');
  assert.equal(await get('/prime?n=1000'), 'request 2: prime 7919');
});

test("a span on a pool thread has the caller's span as its parent", async () => {
  const spans = (await run('opentelemetry.ts')).map((line) => JSON.parse(line));
  const [parent, child] = ['request', 'nthPrime'].map((name) => spans.find((span) => span.name === name));
  assert.deepEqual([child.traceId, child.parent], [parent.traceId, parent.spanId]);
  assert.notEqual(child.threadId, parent.threadId);
});
