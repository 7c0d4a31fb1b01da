import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { createProgram, errorsOf } from '../package/support/typecheck.js';

const source = `
import { Parallel, type Bound, type Executor, type Task } from 'offthread';
import { RemoteExecutor, type RemoteTask } from 'offthread/remote';

type Module = { add(a: number, b: number): Promise<number>; double(n: number): number; limit: number };
declare const remote: RemoteExecutor;
const math = remote.bind<Module>('math');

const task: RemoteTask<number> = math.add(1, 2);
const handle: [string, Promise<void>, Task<number>] = [task.id, task.accepted, task];
const id: string = math.add.with({ priority: 1 }).with({ attempts: 3, backoff: 10, delay: 1, keepResults: 0 })(1, 2).id;
const attached: RemoteTask<number> = remote.attach<number>(id);
const doubled: Task<number[]> = Parallel.map([1], math.double.with({ attempts: 2 }));
const executor: Executor = remote;
const bound: Bound<Module> = math;
const untyped: string = remote.bind('math').anything(1).id;

const { read } = remote.bind<{ read: { (path: string): number; (path: string, as: 'text'): string } }>('files');
const overloads: [RemoteTask<number>, RemoteTask<string>] = [read('a'), read.with({ attempts: 2 })('a', 'text')];

// @ts-expect-error a wrong argument
math.add('1', 2);
// @ts-expect-error not a function
math.limit;
// @ts-expect-error no such option
math.add.with({ retries: 3 });
// @ts-expect-error a wrong result
const text: string = await math.add(1, 2);
`;

test('remote functions keep their types, take delivery options, and give tasks with id and accepted', () => {
  const sources = new Map([[fileURLToPath(new URL('./uses.ts', import.meta.url)), source]]);
  const program = createProgram({ sources });
  assert.deepEqual(errorsOf(program), []);
  assert.ok(!program.getSourceFiles().some(({ fileName }) => /node_modules\/(bullmq|ioredis)/.test(fileName)));
});
