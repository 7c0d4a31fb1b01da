import assert from 'node:assert/strict';
import { checkFailedEntryWhileBlocked } from '../lib/other-runtimes.js';
import { useEnum, usePathAlias } from '../lib/variants.js';

export default [
  {
    title: 'bun run',
    on: ['bun'],
    run(project) {
      useEnum(project);
      usePathAlias(project);
      project.env.DO_NOT_TRACK = '1';
      return project.check('--no-install', 'main.ts');
    },
  },
  {
    title: 'a blocked caller whose worker entry fails',
    on: ['bun'],
    run(project) {
      project.env.DO_NOT_TRACK = '1';
      return checkFailedEntryWhileBlocked(project, '--no-install');
    },
  },
  {
    title: 'bind in a tail call is refused, rather than resolved from the wrong file',
    on: ['bun'],
    async run(project) {
      project.env.DO_NOT_TRACK = '1';
      project.write({
        'place.mjs': `export const place = () => 'outer';`,
        'inner/place.mjs': `export const place = () => 'inner';`,
        'inner/open.mjs': `
          export const bare = (pool) => pool.bind(() => import('./place.mjs'));
          export const based = (pool) => pool.bind(() => import('./place.mjs'), import.meta.url);`,
        'tail.mjs': `
          import { ThreadPool } from 'offthread';
          import { bare, based } from './inner/open.mjs';
          const pool = new ThreadPool({ threads: 1 });
          console.log(await based(pool).place());
          try {
            console.log(await bare(pool).place());
          } catch (error) {
            console.log(error.message);
          }`,
      });
      assert.match(await project.run('--no-install', 'tail.mjs'), /^inner\nThe file that imports .* import\.meta\.url/);
    },
  },
];
