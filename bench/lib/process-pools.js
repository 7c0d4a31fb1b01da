// Pools of two child processes. Each peer runs with both of Node's serializations, as neither is faster for all values.
import { fileURLToPath } from 'node:url';
import { threadFile } from './pools.js';

const PROCESSES = 2;
const pathOf = (name) => fileURLToPath(threadFile(name));

const OPENERS = {
  async offthread() {
    const { ProcessPool } = await import('../../dist/process.js');
    return new ProcessPool({ processes: PROCESSES }).bind(threadFile('offthread'));
  },

  async 'jest-worker'(serialization) {
    const { Worker } = await import('jest-worker');
    const options = { numWorkers: PROCESSES, exposedMethods: ['add', 'echo'], forkOptions: { serialization } };
    return new Worker(pathOf('jest-worker').replace(/js$/, 'cjs'), options);
  },

  async tinypool(serialization) {
    const { Tinypool } = await import('tinypool');
    const filename = threadFile('one-argument').href;
    const pool = new Tinypool({ filename, runtime: 'child_process', maxThreads: PROCESSES, serialization });
    return { add: (a, b) => pool.run([a, b], { name: 'add' }), echo: (value) => pool.run(value, { name: 'echo' }) };
  },

  async workerpool(serialization) {
    const { default: workerpool } = await import('workerpool');
    const options = { workerType: 'process', maxWorkers: PROCESSES, forkOpts: { serialization } };
    const pool = workerpool.pool(pathOf('workerpool'), options);
    return { add: (a, b) => pool.exec('add', [a, b]), echo: (value) => pool.exec('echo', [value]) };
  },
};

export const PROCESS_PEERS = ['jest-worker', 'tinypool', 'workerpool'].flatMap((name) => [name, `${name} with JSON`]);

/** Gives `add` and `echo` on the named pool, and loads no other. */
export async function openProcesses(name) {
  const [library, isJson] = name.split(' with ');
  const pool = await OPENERS[library](isJson ? 'json' : 'advanced');
  return { add: (a, b) => pool.add(a, b), echo: (value) => pool.echo(value) };
}
