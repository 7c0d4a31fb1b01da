// What the plugins need to know of installed packages.
import { existsSync, readFileSync, readdirSync, realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';

/** The folders in which packages keep an add-on's binary, at any depth. */
const BINARY_FOLDERS =
  /^(build|Release|Debug|prebuilds|bin|lib|binding|native|vendor)$|linux|darwin|win32|napi|x64|arm/;

/** The package that a request names, if it names one. */
export function packageName(request: string): string | undefined {
  if (isBuiltin(request) || isAbsolute(request)) return undefined;
  return /^(@[\w.-]+\/)?\w[\w.-]*(?=\/|$)/.exec(request)?.[0];
}

export function packageFolder(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(join(folder, 'package.json'))) return realpathSync(folder);
  return dirname(from) === from ? undefined : packageFolder(name, dirname(from));
}

const addons = new Map<string, boolean>();

/** Whether a request is for a native add-on or a package that loads one. Neither works from inside a bundle. */
export function isNativeAddon(request: string, from: string): boolean {
  const name = packageName(request);
  const folder = name && packageFolder(name, from);
  if (!folder) return false;
  if (!addons.has(folder)) addons.set(folder, holdsBinary(folder) || platformPackages(folder).some(holdsBinary));
  return addons.get(folder)!;
}

/** `./x.node` may also be short for `./x.node.js`. */
export function isAddonFile(path: string): boolean {
  return path.endsWith('.node') && existsSync(path);
}

function holdsBinary(folder: string): boolean {
  return readdirSync(folder, { withFileTypes: true }).some((entry) =>
    entry.isDirectory()
      ? BINARY_FOLDERS.test(entry.name) && holdsBinary(join(folder, entry.name))
      : entry.name.endsWith('.node'),
  );
}

/** Many packages put the binary for each platform in an optional dependency. */
function platformPackages(folder: string): string[] {
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { optionalDependencies?: object };
  return Object.keys(manifest.optionalDependencies ?? {})
    .filter((name) => name.includes(process.platform))
    .flatMap((name) => packageFolder(name, folder) ?? []);
}
