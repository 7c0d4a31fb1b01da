import assert from 'node:assert/strict';
import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import { command } from '../lib/project.js';
import { tools } from '../lib/runtimes.js';
import { useEnum, without } from '../lib/variants.js';

export default [
  {
    title: 'a workspace member finds tsx and its own packages, from any working directory',
    async run(project) {
      useEnum(project);
      project.remove('node_modules');
      const dependencies = { offthread: `file:${project.tarball}`, tsx: `link:${join(tools, 'tsx')}` };
      project.write({
        'package.json': { private: true, type: 'module', dependencies },
        'pnpm-workspace.yaml': 'packages: [packages/*]\nhoist: false\nupdateNotifier: false\n',
        'packages/maths/package.json': { name: 'maths', type: 'module', exports: { import: './index.ts' } },
        'packages/maths/index.ts': 'export const square = (n: number) => n * n;',
        'packages/server/package.json': { type: 'module', dependencies: { ...dependencies, maths: 'workspace:*' } },
        'packages/server/start.js': `import { ThreadPool } from 'offthread';
          console.log(String(await new ThreadPool().bind('maths').square(7)));`,
      });
      await project.run(command('pnpm'), 'install', '--offline', '--store-dir', project.path('.store'));
      assert.ok(lstatSync(project.path('node_modules/offthread')).isSymbolicLink());
      if (project.runtime.name === 'node20') without(project, 'one instance of a module');
      await project.check('--import', 'tsx', 'main.ts');
      const elsewhere = project.start([command('tsx'), project.path('packages/server/start.js')], {
        cwd: project.path('..'),
      });
      assert.equal(await elsewhere.succeeded(), '49\n');
    },
  },
];
