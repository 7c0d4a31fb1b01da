import { serveCallsAndActors } from './actors/serve.js';
import { checkFunction, show } from './options.js';
import { exposedSlot, type Exposed } from './target/modules.js';

export type { Exposed };

/**
 * Makes this file the entry of a pool's threads, for bundlers and browsers. `bind` then takes the names given here.
 * Each module is loaded when it is first called.
 *
 * @example
 * expose({ primes: () => import('./primes.js') });
 */
export function expose(modules: Exposed): void {
  if (typeof modules !== 'object' || modules === null) {
    throw new TypeError(`expose needs an object of module loaders, but got ${show(modules)}.`);
  }
  for (const [name, load] of Object.entries(modules)) checkFunction(`The loader of '${name}'`, load);
  const slot = exposedSlot();
  const isFirst = slot.modules === undefined;
  slot.modules = { ...slot.modules, ...modules };
  if (isFirst) serveCallsAndActors();
}
