import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { runScript } from '../support/child.js';
import { until } from '../support/gate.js';
import { range, tempFile } from '../support/pools.js';
import { isRunning, processesFor, WORK } from './support.js';

const START = `
  import { post } from 'offthread';
  import { ProcessPool } from 'offthread/process';
  const work = new ProcessPool({ processes: 1 }).bind('${WORK}');
  const report = post((pid) => console.log(String(pid)));`;

/** Starts a program in a process group of its own, as a shell does, and waits for it to print its child's id. */
async function startProgram(t, source, env) {
  const options = { cwd: new URL('.', import.meta.url), detached: true, env: { ...process.env, ...env } };
  const program = spawn(process.execPath, ['--input-type=module', '-e', START + source], options);
  const exited = once(program, 'exit');
  const pid = parseInt((await once(program.stdout, 'data'))[0]);
  t.after(() => [program.pid, pid].filter(isRunning).forEach((id) => process.kill(id, 'SIGKILL')));
  assert.ok(pid > 0);
  return { program, pid, exited };
}

test('an idle pool lets the program end, after its children have finished their I/O and run their exit hooks', async (t) => {
  const file = tempFile(t);
  const { code, stdout, stderr } = await runScript(`${START} report(await work.leaveWork(${JSON.stringify(file)}));`);
  assert.deepEqual([code, stderr, readFileSync(file, 'utf8')], [0, '', 'written']);
  assert.match(stdout, /^\d+\nexit hook\n$/);
  await until(() => !isRunning(parseInt(stdout)));
});

test('process.exit() ends a child that is stuck', async () => {
  const source = `${START} work.hang('a loop', post((pid) => (report(pid), process.exit(3))));`;
  const { code, stdout } = await runScript(source);
  assert.equal(code, 3);
  await until(() => !isRunning(parseInt(stdout)));
});

for (const [where, transport] of [['a loop'], ['native code'], ['a loop', 'relay']]) {
  test(`a child that is stuck in ${where} dies when its parent is killed${transport ? ', with the relay' : ''}`, async (t) => {
    const { program, pid } = await startProgram(t, `work.hang('${where}', report);`, {
      OFFTHREAD_TRANSPORT: transport,
    });
    program.kill('SIGKILL');
    await until(() => !isRunning(pid));
  });
}

test('the children of a thread end with that thread', async (t) => {
  const { Worker } = await import('node:worker_threads');
  const worker = new Worker(new URL('./fixtures/owner.js', import.meta.url));
  t.after(() => worker.terminate());
  const [pid] = await once(worker, 'message');
  await worker.terminate();
  await until(() => !isRunning(pid));
});

test('Ctrl-C ends the program and its children', async (t) => {
  const { program, pid, exited } = await startProgram(t, "work.hang('a loop', report);");
  process.kill(-program.pid, 'SIGINT');
  assert.deepEqual(await exited, [null, 'SIGINT']);
  await until(() => !isRunning(pid));
});

test('where the program handles Ctrl-C, its calls go on', async (t) => {
  const source = `
    const stop = new AbortController();
    process.once('SIGINT', () => stop.abort());
    process.exitCode = (await work.pollAbort(stop.signal, report)) === 'stopped' ? 5 : 1;`;
  const { program, exited } = await startProgram(t, source);
  process.kill(-program.pid, 'SIGINT');
  assert.deepEqual(await exited, [5, null]);
});

const interrupting = ['--require', fileURLToPath(new URL('./fixtures/interrupt.cjs', import.meta.url))];

test('a process that Ctrl-C ends as it starts is replaced, and costs no call', async (t) => {
  const file = tempFile(t);
  const { pool, work } = processesFor(t, { execArgv: interrupting, env: { INTERRUPTS: dirname(file) } });
  for (const count of range(4)) writeFileSync(file + count, '');
  assert.deepEqual(await Promise.all([work.add(1, 2), work.add.with({ key: 1 })(3, 4)]), [3, 7]);
  writeFileSync(file, '');
  assert.equal(await work.add.with({ longRunning: true })(5, 6), 11);
  writeFileSync(file, '');
  pool.resize(2);
  await pool.warm();
  assert.deepEqual([pool.stats().threads, pool.stats().crashes], [2, 0]);
});

test('if every start is interrupted, the call faults', async (t) => {
  await assert.rejects(processesFor(t, { execArgv: interrupting }).work.add(1, 2), /starting process ended.*SIGINT/);
});

test('close resolves once the processes have ended', async (t) => {
  const { pool, work } = processesFor(t);
  const pid = await work.pid();
  await pool.close();
  assert.equal(isRunning(pid), false);
});
