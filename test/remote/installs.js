// Projects with offthread and its peers at given versions, and a steady load to put on them.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root } from '../../scripts/lib/project.js';
import { cleanUp, eventually, fixture, node, upTo } from './support.js';

export const PEERS = {
  'BullMQ 6 and ioredis 6': { bullmq: 'bullmq', ioredis: 'ioredis' },
  'BullMQ 5.58 and ioredis 5.4': { bullmq: 'bullmq-5', ioredis: 'ioredis-5' },
};

/** A project with this build, or with `release-0.1.0.tar.gz`: the `dist` of that release, never to be rebuilt. */
export function install(peers, version = 'current') {
  const project = mkdtempSync(join(tmpdir(), 'offthread-install-'));
  process.on('exit', () => rmSync(project, { recursive: true, force: true }));
  const installed = join(project, 'node_modules/offthread');
  mkdirSync(installed, { recursive: true });
  if (version === 'current') {
    const filter = (path) => !/dist.(types|browser|cjs)$/.test(path);
    for (const name of ['dist', 'package.json'])
      cpSync(join(root, name), join(installed, name), { recursive: true, filter });
  } else execFileSync('tar', ['-xzf', fixture(`release-${version}.tar.gz`), '-C', installed]);
  for (const [name, alias] of Object.entries(peers)) {
    symlinkSync(join(root, 'node_modules', alias), join(project, 'node_modules', name), 'junction');
  }
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  cpSync(fixture('work.js'), join(project, 'work.js'));
  return {
    project,
    load: () => import(pathToFileURL(join(installed, 'dist/remote.js')).href),
    async server(t, { connection, queue, prefix = 'bull' }, ...flags) {
      const args = ['--redis', connection, '--queue', queue, '--prefix', prefix, '--module', 'work=./work.js'];
      const child = node(t, [join(installed, 'dist/cli.js'), 'serve', ...args, '--threads', '1', ...flags], {
        cwd: project,
      });
      await child.printed(/Serving work/);
      return child;
    },
    /** Runs `body` in a process of its own, with `offthread`, `remote` and `work` at hand. */
    script(t, options, body) {
      const head = `import * as offthread from 'offthread';
        import { RemoteExecutor } from 'offthread/remote';
        const remote = new RemoteExecutor(${JSON.stringify(options)});
        const work = remote.bind('work');`;
      return node(t, ['--input-type=module', '-e', `${head}\n${body}`], { cwd: project });
    },
  };
}

let installs;

/**
 * For each set of peers: a queue, a server process, and a caller that keeps 16 calls going. One fault then tries them
 * all. No outcome is kept, so one that is lost on its way to the caller cannot be looked up.
 */
export async function underLoad(t, options, { mayLose = false } = {}) {
  installs ??= Object.values(PEERS).map((peers) => install(peers));
  const failures = [];
  let isStopping = false;
  const startFleet = async (each) => {
    const place = { ...options, queue: randomUUID() };
    const flags = ['--concurrency', '4', '--lock-duration', '2000', '--reconnect-timeout', '2000'];
    const server = await each.server(t, place, ...flags);
    const remote = new (await each.load()).RemoteExecutor({ keepResults: 0, ...place });
    cleanUp(t, () => ((isStopping = true), remote.close({ timeout: 0 })));
    const fleet = { server, results: 0 };
    const { echo } = remote.bind('work');
    fleet.lanes = upTo(16).map(async () => {
      while (!isStopping && failures.length === 0) {
        const value = randomUUID();
        const outcome = await echo(value).settled();
        if (outcome.value === value) fleet.results++;
        else if (!(mayLose && outcome.error?.name === 'CallLostError')) failures.push(outcome.error ?? outcome);
      }
    });
    return fleet;
  };
  const fleets = await Promise.all(installs.map(startFleet));
  const load = {
    servers: fleets.map(({ server }) => server),
    /** Resolves once every caller has had more results than it can have had in flight. */
    async goesOn() {
      const wanted = fleets.map(({ results }) => results + 50);
      await eventually(() => failures.length > 0 || fleets.every(({ results }, index) => results >= wanted[index]));
      assert.deepEqual(failures, []);
    },
    /** Every call must settle, and every server obey SIGTERM. */
    async stop() {
      await load.goesOn();
      isStopping = true;
      await Promise.all(fleets.flatMap(({ lanes }) => lanes));
      assert.deepEqual(failures, []);
      for (const server of load.servers) server.kill('SIGTERM');
      for (const server of load.servers) assert.equal(await server.ended, 0, server.output);
    },
  };
  await load.goesOn();
  return load;
}
