// What the language cannot tell about an object, or not quickly, and Node can. Elsewhere the answer is no.
import type * as Util from 'node:util';

/** Taken before any call runs, as test code may replace it. */
export const getBuiltinModule: NodeJS.Process['getBuiltinModule'] | undefined = /* @__PURE__ */ (() =>
  globalThis.process?.getBuiltinModule?.bind(globalThis.process))();

let loaded: typeof Util | undefined;

function nodeUtil(): typeof Util | undefined {
  // Tested in place, so that the build for browsers drops the module's name.
  return globalThis.process === undefined ? loaded : (loaded ??= getBuiltinModule?.('node:util'));
}

/** True if a long array is known to have no keys but indexes. `inspect` lists the others in constant time. */
export function hasOnlyIndexes(array: unknown[]): boolean {
  // Tested in place, so that the build for browsers drops the rest.
  if (globalThis.process === undefined) return false;
  const util = nodeUtil();
  if (util === undefined || util.types.isProxy(array)) return false;
  const text = util.inspect(array, { maxArrayLength: 0, depth: 0, customInspect: false, colors: false });
  return text === `[ ... ${array.length} more items ]`;
}

/** True if it is a Proxy that answers for properties, and has no trap with which to list them. */
export function hidesProperties(object: object): boolean {
  if (globalThis.process === undefined) return false;
  const util = nodeUtil();
  if (!util?.types.isProxy(object)) return false;
  const text = util.inspect(object, { showProxy: true, depth: 1, customInspect: false, colors: false });
  return /\bget: /.test(text) && !/\bownKeys: /.test(text);
}
