import assert from 'node:assert/strict';
import { command } from '../lib/project.js';
import { useCommonJs, useEnum, without } from '../lib/variants.js';

async function runTests(project, { esm = false, settings, flags = [] }) {
  project.install('jest', 'ts-jest', 'typescript', 'tsx', '@types/node');
  useEnum(project);
  if (!esm) useCommonJs(project);
  else if (project.runtime.name === 'node20') without(project, 'one instance of a module');
  const compilerOptions = { target: 'es2022', module: esm ? 'esnext' : 'commonjs', esModuleInterop: true };
  project.write({
    'tsconfig.json': { compilerOptions: { ...compilerOptions, isolatedModules: true } },
    'jest.config.json': {
      transform: { '\\.ts$': ['ts-jest', { useESM: esm }] },
      moduleNameMapper: { '^(\\./\\w+)\\.js$': '$1' },
      extensionsToTreatAsEsm: esm ? ['.ts'] : [],
      cacheDirectory: '<rootDir>/../jest-cache',
      testTimeout: 30_000,
      ...settings,
    },
    'all.test.ts': `import { InlineExecutor } from 'offthread';
      import { checks } from './checks.js';
      import { where } from './where.js';
      for (const [name, check] of checks) test(name, check);
      test('InlineExecutor', async () => expect(await new InlineExecutor().bind(where('work')).echo(1)).toBe(1));`,
  });
  const output = await project.run(...(esm ? ['--experimental-vm-modules'] : []), command('jest'), ...flags);
  assert.match(output, /Tests: +(\d+) passed, \1 total/);
  assert.doesNotMatch(output, /did not exit|open handle|torn down/i);
}

export default [
  {
    title: 'with ts-jest, and it exits by itself',
    run: (project) => runTests(project, { flags: ['--detectOpenHandles'] }),
  },
  {
    title: 'with fake timers on from the start, and coverage',
    run: (project) => runTests(project, { settings: { fakeTimers: { enableGlobally: true } }, flags: ['--coverage'] }),
  },
  { title: 'as ES modules', run: (project) => runTests(project, { esm: true }) },
];
