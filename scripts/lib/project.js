// Runs before anything is installed, so it uses Node alone.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

/** Every file under a directory, sorted, leaving out the directories named in `skip`. */
export function filesUnder(directory, skip = []) {
  return readdirSync(directory, { withFileTypes: true })
    .filter((entry) => !skip.includes(entry.name))
    .flatMap((entry) => {
      const path = join(directory, entry.name);
      return entry.isDirectory() ? filesUnder(path, skip) : [path];
    })
    .sort();
}

/** Installs the dependencies of the package in `directory`, unless each is there in its locked version. */
export function ensureInstalled(directory = root) {
  const { dependencies, devDependencies } = readJson(join(directory, 'package.json'));
  const lockFile = join(directory, 'package-lock.json');
  const locked = existsSync(lockFile) ? readJson(lockFile).packages : {};
  const isInstalled = (name) => {
    const manifest = join(directory, 'node_modules', name, 'package.json');
    const version = locked[`node_modules/${name}`]?.version;
    return existsSync(manifest) && (version === undefined || version === readJson(manifest).version);
  };
  if (Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) return;

  console.error('Installing dependencies…');
  // An outer npm command hands its flags down through the environment, so each that matters is set here.
  const flags = '--include=dev --ignore-scripts --no-save --no-audit --no-fund --no-dry-run --no-global --no-json';
  const { status } = spawnSync(`npm install ${flags}`, { cwd: directory, shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    console.error(`npm install failed in ${directory}. Mend the cause shown above and try again.`);
    process.exit(1);
  }
}
