import assert from 'node:assert/strict';
import { useEnum, usePathAlias, without } from '../lib/variants.js';

async function runTests(project, { tsx, pool, fakeTimers }) {
  project.installCopy('vitest');
  if (tsx) project.install('tsx');
  useEnum(project);
  // Node 20 gives a blocked thread no way to load an ES module through a loader. tsx at least has a CommonJS one.
  const unsupported = ['one instance of a module', ...(tsx ? [] : ['nested call to a new module'])];
  if (project.runtime.name === 'node20') without(project, ...unsupported);
  project.write({
    'vitest.config.js': `export default { cacheDir: '.cache', test: { testTimeout: 30_000, setupFiles: 'setup.js' } };`,
    'setup.js': fakeTimers ? "import { vi } from 'vitest'; vi.useFakeTimers();" : '',
    'all.test.ts': `import { expect, test } from 'vitest';
      import { InlineExecutor } from 'offthread';
      import { checks } from './checks.js';
      for (const [name, check] of checks) test(name, check);
      test('InlineExecutor', async () => {
        expect(await new InlineExecutor().bind(new URL('./other.js', import.meta.url)).marks()).toBe(0);
        expect(await new InlineExecutor().bind(await import('./work.js')).echo(2)).toBe(2);
      });`,
  });
  const output = await project.run('node_modules/vitest/vitest.mjs', 'run', `--pool=${pool}`);
  assert.match(output, /Tests +(\d+) passed \(\1\)/);
  assert.doesNotMatch(output, /warn|prevents|timed out/i);
}

export default [
  {
    title: 'without tsx, a path alias says what to install',
    on: ['node20', 'node24'],
    async run(project) {
      project.installCopy('vitest');
      usePathAlias(project);
      project.write({
        'vitest.config.js': 'export default { resolve: { tsconfigPaths: true } };',
        'alias.test.ts': `import { expect, test } from 'vitest'; import { ThreadPool } from 'offthread';
          const work = new ThreadPool().bind(() => import('./work.js'));
          test('alias', () => expect(work.echo(1)).rejects.toThrow(/path alias, install tsx/), 30_000);`,
      });
      assert.match(await project.run('node_modules/vitest/vitest.mjs', 'run'), /1 passed/);
    },
  },
  { title: 'with tsx', run: (project) => runTests(project, { tsx: true, pool: 'forks' }) },
  { title: 'without tsx', run: (project) => runTests(project, { pool: 'forks' }) },
  {
    title: 'in its threads pool, with fake timers on',
    run: (project) => runTests(project, { tsx: true, pool: 'threads', fakeTimers: true }),
  },
];
