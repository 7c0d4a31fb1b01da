import { checkFailedEntryWhileBlocked } from '../lib/other-runtimes.js';
import { useEnum, useTsExtensions } from '../lib/variants.js';

export default [
  {
    title: 'deno run',
    on: ['deno'],
    run(project) {
      useEnum(project);
      useTsExtensions(project);
      for (const file of ['work.ts', 'other.ts', 'where.ts']) project.replace(file, /\.js(?=['`])/g, '.ts');
      Object.assign(project.env, { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: project.path('.deno') });
      return project.check('run', '--allow-read', '--allow-env', '--allow-sys', 'main.ts');
    },
  },
  {
    title: 'a blocked caller whose worker entry fails',
    on: ['deno'],
    run(project) {
      Object.assign(project.env, { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: project.path('.deno') });
      return checkFailedEntryWhileBlocked(project, 'run', '--allow-read', '--allow-env', '--allow-sys');
    },
  },
];
