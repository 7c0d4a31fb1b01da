import { join } from 'node:path';
import type { Rolldown } from 'vite';
import { toPosix } from './rewrite.js';
import { buildPlugin, RollupBuild, type BuildSettings } from './rollup-build.js';

/**
 * Adds the thread's code and the bound modules to the output: as chunks where the config has an output folder, and
 * otherwise inside the caller's code. Set `inline` for the latter in a library, whose users' bundlers drop chunks.
 *
 * @example
 * export default { input: 'main.js', output: { dir: 'dist' }, plugins: [nodeResolve(), offthread()] };
 */
export function offthread({ inline }: { inline?: boolean | undefined } = {}): { name: string } {
  const settings: BuildSettings = {
    root: process.cwd(),
    hasChunks: false,
    isBrowser: false,
    hasSourceMaps: false,
    isMinified: false,
    options: {},
  };
  const build = new RollupBuild(settings);
  let outputs: Rolldown.OutputOptions[] = [];
  const shared = buildPlugin(() => build);
  const plugin: Rolldown.Plugin = {
    ...shared,
    options(given) {
      // A config file has it; a call of `rollup()` does not.
      outputs = [(given as { output?: Rolldown.OutputOptions }).output ?? []].flat();
      settings.hasSourceMaps = outputs.length === 0 || outputs.some(({ sourcemap }) => sourcemap);
      settings.options = { platform: given.platform, transform: given.transform };
    },
    buildStart: {
      // Resolving needs the other plugins to have started.
      order: 'post',
      sequential: true,
      async handler() {
        const own = await this.resolve('offthread', join(settings.root, 'index.js'));
        // A build that leaves offthread out is most likely a library's.
        const isApp = own?.external === false && outputs.length > 0 && outputs.every(canSplit);
        settings.hasChunks = inline === undefined ? isApp : !inline;
        settings.isBrowser = toPosix(own?.id ?? '').includes('/dist/browser/');
      },
    },
    // After the compilers, wherever the plugin is listed.
    transform: { order: 'post', handler: shared.transform as never },
  };
  return plugin;
}

export default offthread;

function canSplit({ file, format = 'es', inlineDynamicImports, preserveModules }: Rolldown.OutputOptions): boolean {
  return !file && !inlineDynamicImports && !preserveModules && /^(es|esm|module)$/.test(format);
}
