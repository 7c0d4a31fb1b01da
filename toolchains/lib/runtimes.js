import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const tools = fileURLToPath(new URL('../node_modules', import.meta.url));

/** conda-forge's builds. The first is its oldest that `engines` allows. */
const NODE_VERSIONS = { node20: '20.19.3', node22: '22.22.3', node24: '24.16.0', node26: '26.10.0' };

export const NODES = Object.keys(NODE_VERSIONS);
/** Those that strip types by themselves. */
export const STRIPPING_NODES = ['node22', 'node24', 'node26'];

const { platform, arch } = process;

/** Where npm puts the binaries. No install script runs, so there are no commands to call them by. */
const PACKAGED = {
  bun: [`@oven/bun-${platform}-${arch === 'arm64' ? 'aarch64' : arch}/bin/bun`],
  deno: [`@deno/${platform}-${arch}-glibc/deno`, `@deno/${platform}-${arch}/deno`],
};

function findPackaged(name) {
  const path = PACKAGED[name].map((path) => join(tools, path)).find(existsSync);
  return path ? { path } : { missing: `${name} for ${platform} ${arch}` };
}

function installNode(version) {
  const prefix = join(tools, '.cache', `node-${version}`);
  const path = join(prefix, 'bin/node');
  // An interrupted install can leave the binary without its libraries.
  const marker = join(prefix, 'installed');
  if (existsSync(marker)) return { path };

  rmSync(prefix, { recursive: true, force: true });
  const args = ['create', '-qy', '-p', prefix, '--override-channels', '-c', 'conda-forge', `nodejs=${version}`];
  const { error, status } = spawnSync('micromamba', args, { stdio: ['ignore', 2, 2] });
  if (error?.code === 'ENOENT') return { missing: `Node ${version}, and no micromamba to install it` };
  if (status !== 0) return { missing: `Node ${version}, which micromamba failed to install` };
  writeFileSync(marker, '');
  return { path };
}

function findNode(name) {
  const found = installNode(NODE_VERSIONS[name]);
  return found.missing && name === `node${parseInt(process.versions.node)}` ? { path: process.execPath } : found;
}

function describe(name, { path, missing }) {
  if (missing) return { name, missing };
  const [number] = /\d+\.\d+\.\d+/.exec(execFileSync(path, ['--version'], { encoding: 'utf8' }));
  return { name, path, version: `${name.replace(/\d+$/, '')} ${number}` };
}

const runtimes = new Map();

/** `{ name, path, version }`, or `{ name, missing }`, which says what this machine lacks. Installs a Node on first use. */
export function findRuntime(name) {
  if (!runtimes.has(name)) runtimes.set(name, describe(name, name in PACKAGED ? findPackaged(name) : findNode(name)));
  return runtimes.get(name);
}
