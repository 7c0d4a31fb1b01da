import { checkPage, checkReloads, checkRoute, useProbe, withServer } from '../lib/probe.js';

const VITE = 'node_modules/vite/bin/vite.js';
const on = ['node24'];

function prepare(project) {
  useProbe(project, 'frameworks/sveltekit');
  project.installAllFrameworks();
  // The adapter bundles what is not under `dependencies`.
  project.write({
    'package.json': { private: true, type: 'module', devDependencies: { offthread: '*', greeting: '*' } },
  });
}

export default [
  {
    title: 'dev follows edits, in a server route and in a page, and leaves no threads behind',
    on,
    async run(project) {
      prepare(project);
      await withServer(
        (port) => project.start([VITE, 'dev', '--host', '127.0.0.1', '--port', port]),
        async (url) => {
          await checkReloads(project, `${url}/route`);
          await checkPage(url, project);
        },
      );
    },
  },
  {
    title: 'a build for adapter-node, without the project',
    on,
    async run(project) {
      prepare(project);
      await project.run(VITE, 'build');
      project.keepOnlyDist('build');
      const start = (PORT) => {
        Object.assign(project.env, { PORT, HOST: '127.0.0.1' });
        return project.start(['index.js']);
      };
      await withServer(start, async (url) => {
        await checkRoute(`${url}/route`);
        await checkPage(url);
      });
    },
  },
];
