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
];
