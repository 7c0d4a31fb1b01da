// What the bundler plugins leave in a program, and how a thread opens it. See src/plugins/README.md.
import { perThread } from './per-thread.js';

/** For messages. In two parts, because tools that rewrite dynamic imports by their text would rewrite it too. */
export const IMPORT_FORM: string = /* @__PURE__ */ ['() => import', "('./work.js')"].join('');

export const PLUGIN_ADVICE =
  "In a bundle, add the bundler's plugin: offthread/vite, offthread/rollup, offthread/esbuild, offthread/webpack or " +
  'offthread/next.';

/** JavaScript, in one of three forms. */
export interface Script {
  url?: string;
  text?: string;
  base64?: string;
}

/** A script that holds bound modules. */
export interface Bundle extends Script {
  /** The packages that the script imports, and the same script with those built in, for where they are missing. */
  packages?: string[];
  standalone?: Script;
  /** What follows the module's id in a specifier. */
  location?: string;
}

type Loaders = Record<string, () => object | Promise<object>>;

/** The default export of a bundle's script. It runs without awaiting, if it can. */
export type BundleMain = (host: { bundle: Bundle; provide(loaders: Loaders): void }) => Promise<void>;

/**
 * A specifier is a URL or a name. Where that is not enough, a second line says where to look:
 * `from URL` for a package, and `file URL` or `base64 URL SCRIPT` for a module in a bundle.
 */
export function moduleLabel(specifier: string): string {
  const end = specifier.indexOf('\n');
  return end < 0 ? specifier : specifier.slice(0, end);
}

/** The thread's own code, where a plugin has added it to the program. */
export function bundledThreadEntry(): Script | undefined {
  return perThread<Script | undefined>('threadEntry', () => undefined);
}

/** A module from a bundle, whose script runs once on a thread. A promise only if the script or the module awaits. */
export function loadFromBundle(
  specifier: string,
  evaluate: (location: string) => BundleMain | Promise<BundleMain>,
): object | Promise<object> {
  const id = moduleLabel(specifier);
  const location = specifier.slice(id.length + 1);
  const bundles = perThread('bundles', () => new Map<string, { loaders?: Loaders; ready?: Promise<void> }>());
  const opened = bundles.get(location) ?? {};
  if (opened.ready === undefined) {
    const run = (main: BundleMain): Promise<void> =>
      main({ bundle: { location }, provide: (loaders) => (opened.loaders = loaders) });
    const main = evaluate(location);
    opened.ready = typeof main === 'function' ? run(main) : main.then(run);
    bundles.set(location, opened);
    opened.ready.catch(() => bundles.delete(location));
  }
  const load = (): object | Promise<object> => {
    if (!Object.hasOwn(opened.loaders!, id)) throw new Error('The plugin did not add it to the bundle for threads.');
    return opened.loaders![id]();
  };
  return opened.loaders ? load() : opened.ready.then(load);
}
