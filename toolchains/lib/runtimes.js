import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const tools = fileURLToPath(new URL('../node_modules', import.meta.url));

export const NODES = ['node20', 'node22', 'node24', 'node26'];
/** Those that strip types by themselves. */
export const STRIPPING_NODES = ['node22', 'node24', 'node26'];

const { platform, arch } = process;

/** Where npm puts the binaries. No install script runs, so there are no commands to call them by. */
function candidates(name) {
  if (name === 'bun') return [`@oven/bun-${platform}-${arch === 'arm64' ? 'aarch64' : arch}/bin/bun`];
  if (name === 'deno') return [`@deno/${platform}-${arch}-glibc/deno`, `@deno/${platform}-${arch}/deno`];
  return [`${name}-${platform}-${arch}/bin/node`];
}

/** `{ name, path, version }`, or `undefined` if this machine has no such binary. */
export function findRuntime(name) {
  const paths = candidates(name).map((path) => join(tools, path));
  if (name === `node${parseInt(process.versions.node)}`) paths.push(process.execPath);
  const path = paths.find(existsSync);
  if (path === undefined) return undefined;
  const [number] = /\d+\.\d+\.\d+/.exec(execFileSync(path, ['--version'], { encoding: 'utf8' }));
  return { name, path, version: `${name.replace(/\d+$/, '')} ${number}` };
}
