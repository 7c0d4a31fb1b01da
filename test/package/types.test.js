import assert from 'node:assert/strict';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import { publicEntries } from '../../scripts/lib/entries.js';
import { root } from '../../scripts/lib/project.js';
import { createProgram, errorsOf } from './support/typecheck.js';

const importAll = (entries) =>
  entries.map(({ name, specifier }) => `export * as ${name} from '${specifier}';`).join('\n');

/** The errors in the sources and in the declarations that they reach. */
function check(sources, compilerOptions) {
  const paths = Object.entries(sources).map(([name, text]) => [join(root, 'test/package', name), text]);
  const errors = errorsOf(createProgram({ sources: new Map(paths), compilerOptions }));
  return errors.map(({ path, line, message }) => `${relative(root, path)}:${line}: ${message}`);
}

test('the declarations need neither the DOM nor a recent lib, and import and require see one set of types', () => {
  const sources = {
    'all.mts': importAll(publicEntries),
    'made.cts': "import { ThreadPool } from 'offthread';\nexport const pool = new ThreadPool();",
    'used.mts': `import type { ThreadPool } from 'offthread';
      import { pool } from './made.cjs';
      await using same: ThreadPool = pool;`,
  };
  assert.deepEqual(check(sources, { lib: ['es2020'], module: 'node16' }), []);
});

test("a browser project needs none of Node's types", () => {
  const sources = { 'all.ts': importAll(publicEntries.filter(({ browser }) => browser)) };
  const options = { lib: ['es2020', 'dom'], types: [], module: 'esnext', moduleResolution: 'bundler' };
  assert.deepEqual(check(sources, options), []);
});

test("a user's declaration files can name every inferred type without a path into the package", () => {
  const source = `import { ActorSystem, Mutex, Parallel, Task, ThreadPool, type ThreadPoolOptions } from 'offthread';
    import { BackgroundWorker, delegate } from 'offthread/classic';
    import { RemoteExecutor } from 'offthread/remote';
    interface M { add(n: number): number; count(): Generator<number> }
    export const { add, count } = new ThreadPool().bind<M>('m');
    export const tasks = [add(1), count(), Task.whenAny([add(1)]), Parallel.map([1], add), new Mutex().lock()] as const;
    export const untyped = [new ThreadPool().bind('m'), new ActorSystem().bind('m')] as const;
    export const classic = [delegate(add).beginInvoke([1]), new BackgroundWorker(() => 1)] as const;
    export const remote = new RemoteExecutor({ connection: '', queue: '' }).bind<M>('m').add(1);
    export const pick = ({ resourceLimits, worker }: ThreadPoolOptions) => ({ resourceLimits, worker });`;
  const program = createProgram({
    sources: new Map([[join(root, 'test/package/library.mts'), source]]),
    compilerOptions: { noEmit: false, declaration: true, emitDeclarationOnly: true, types: [] },
  });
  let written = '';
  const { diagnostics } = program.emit(undefined, (_, text) => (written += text));
  assert.deepEqual(
    diagnostics.map(({ messageText }) => messageText),
    [],
  );
  assert.match(written, /TaskInstance<number>/);
  assert.doesNotMatch(written, /dist\//);
});
