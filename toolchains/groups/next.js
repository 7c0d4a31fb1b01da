import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { checkPage, checkReloads, checkRoute, useProbe, withServer } from '../lib/probe.js';

const NEXT = 'node_modules/next/dist/bin/next';
const on = ['node24'];

function prepare(project) {
  useProbe(project, 'frameworks/next');
  project.installAllFrameworks();
}

const serve = (project, mode) => (port) =>
  project.start([NEXT, mode, '--hostname', '127.0.0.1', '--port', port], { timeout: 240_000 });
const build = (project) => project.start([NEXT, 'build'], { timeout: 240_000 }).succeeded();

async function checkBoth(url) {
  await checkRoute(`${url}/route`);
  assert.equal(await (await fetch(`${url}/process`)).json(), 'hello first, not set up');
  await checkPage(url);
}

function serveStandalone(project, use) {
  cpSync(project.path('.next/static'), project.path('.next/standalone/.next/static'), { recursive: true });
  project.keepOnlyDist('.next/standalone');
  return withServer((PORT) => {
    Object.assign(project.env, { PORT, HOSTNAME: '127.0.0.1' });
    return project.start(['server.js']);
  }, use);
}

export default [
  {
    title: 'dev follows edits, in a route and in a client component, and leaves no threads behind',
    on,
    async run(project) {
      prepare(project);
      await withServer(serve(project, 'dev'), async (url) => {
        await checkReloads(project, `${url}/route`);
        await checkPage(url, project);
      });
    },
  },
  {
    title: 'build, then start, then standalone without the project',
    on,
    async run(project) {
      prepare(project);
      await build(project);
      await withServer(serve(project, 'start'), checkBoth);
      await serveStandalone(project, checkBoth);
    },
  },
  {
    title: 'without the plugin, a build with ThreadPool in a client component ends, and standalone has the thread file',
    on,
    async run(project) {
      prepare(project);
      for (const folder of ['src', 'app/process']) project.remove(folder);
      project.write({
        'next.config.ts': "export default { output: 'standalone', serverExternalPackages: ['offthread'] };",
        'app/result.tsx': `'use client'; import { ThreadPool } from 'offthread';
          export const Result = () => <button onClick={() => new ThreadPool().run(() => 1)} />;`,
        'app/route/route.ts': `import { Task } from 'offthread'; export const dynamic = 'force-dynamic';
          export const GET = async () => Response.json(await Task.run((n: number) => n * 2, 21).then(null, String));`,
      });
      await build(project);
      await serveStandalone(project, async (url) => assert.equal(await (await fetch(`${url}/route`)).json(), 42));
    },
  },
];
