// The browser build swaps ./node.js for ./browser.js, which exports the same names.
export * from './node.js';
export { IMPORT_FORM, moduleLabel, PLUGIN_ADVICE, type Bundle } from './bundle.js';
export { perThread } from './per-thread.js';
export type * from './types.js';
