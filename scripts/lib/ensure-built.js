import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { ensureInstalled, filesUnder, root } from './project.js';

const dist = join(root, 'dist');

function hashOfInputs() {
  const hash = createHash('sha1');
  const settings = ['package.json', 'package-lock.json', 'tsconfig.json'].map((name) => join(root, name));
  for (const file of [...filesUnder(join(root, 'src')), ...filesUnder(join(root, 'scripts/lib')), ...settings]) {
    if (existsSync(file)) hash.update(`${relative(root, file)}\0`).update(readFileSync(file));
  }
  return hash.digest('hex');
}

/** Installs what is missing, then builds the parts of dist/ that were not made from the present sources. */
export async function ensureBuilt({ types = true, force = false } = {}) {
  ensureInstalled();
  const inputs = hashOfInputs();
  const step = async (name, run) => {
    const stamp = join(dist, `.${name}`);
    if (!force && existsSync(stamp) && readFileSync(stamp, 'utf8') === inputs) return;
    await run();
    writeFileSync(stamp, inputs);
  };
  try {
    await step('bundles', async () => {
      rmSync(dist, { recursive: true, force: true });
      await (await import('./bundles.js')).writeBundles(dist);
      await (await import('./plugin-bundles.js')).writePluginBundles(dist);
    });
    if (types) await step('declarations', async () => (await import('./declarations.js')).writeDeclarations(dist));
  } catch (error) {
    // esbuild has printed its own errors already.
    console.error(error.errors ? 'The build failed.' : error);
    process.exit(1);
  }
}
