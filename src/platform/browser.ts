import type * as Browser from './browser.js';
import type * as Node from './node.js';

export * from './browser/async-context.js';
export * from './browser/event-loop.js';
export * from './browser/modules.js';
export * from './browser/ports.js';
export * from './browser/this-thread.js';
export * from './browser/threads.js';

// The type check fails here unless each of Node's exports has a twin that fits, and there are no others.
type Fits<Twins extends Originals, Originals> = Twins;
type _Complete = Fits<typeof Browser, typeof Node>;
type _NothingMore = Fits<keyof typeof Browser, keyof typeof Node>;
