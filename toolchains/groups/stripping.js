import assert from 'node:assert/strict';
import { STRIPPING_NODES } from '../lib/runtimes.js';
import { useEnum, usePathAlias, useTsExtensions } from '../lib/variants.js';

const advises = (change, pattern) => async (project) => {
  change(project);
  assert.match(await project.run('report.ts'), pattern);
};

export default [
  {
    title: 'siblings imported as ./x.ts',
    run(project) {
      useTsExtensions(project);
      for (const file of ['work.ts', 'other.ts', 'where.ts']) project.replace(file, /\.js(?=['`])/g, '.ts');
      return project.check('main.ts');
    },
  },
  {
    title: 'siblings imported as ./x.js or ./x',
    run(project) {
      useTsExtensions(project);
      project.replace('other.ts', './sibling.js', './sibling');
      return project.check('main.ts');
    },
  },
  {
    title: 'an enum, with --experimental-transform-types',
    // Node 26 has dropped the flag.
    on: ['node22', 'node24'],
    run(project) {
      useTsExtensions(project);
      useEnum(project);
      return project.check('--experimental-transform-types', '--disable-warning=ExperimentalWarning', 'main.ts');
    },
  },
  {
    title: 'an enum, with tsx installed',
    run(project) {
      useTsExtensions(project);
      useEnum(project);
      project.install('tsx');
      return project.check('main.ts');
    },
  },
  { title: 'an enum says to install tsx', run: advises(useEnum, /^ModuleLoadError.*enum[^]*npm install tsx/) },
  { title: 'a path alias says to install tsx', run: advises(usePathAlias, /^ModuleLoadError.*@app[^]*install tsx/) },
  {
    title: 'a type imported as a value says to write import type',
    run: advises((project) => project.replace('work.ts', 'type Ref', 'Ref'), /^ModuleLoadError.*Ref[^]*import type/),
  },
].map((test) => ({ on: STRIPPING_NODES, ...test }));
