// A call shares its thread's globals with the library, and test code replaces them freely. So the build makes the
// library read each global once, as it loads, and the source can go on naming them plainly.
import { dirname, join, relative, sep } from 'node:path';
import { transform } from 'esbuild';
import { mapSources, src } from './sources.js';

const BINDINGS = `
  AbortController AbortSignal AggregateError Array ArrayBuffer BigInt BigInt64Array BigUint64Array Boolean Buffer
  DOMException DataView Date Error FinalizationRegistry Float32Array Float64Array Function Int16Array Int32Array
  Int8Array JSON Map Math Number Object Promise Proxy RangeError ReferenceError Reflect RegExp Set SharedArrayBuffer
  String Symbol SyntaxError TypeError URL URLSearchParams Uint16Array Uint32Array Uint8Array Uint8ClampedArray WeakMap
  WeakRef WeakSet process structuredClone`;

/** The functions on globals that work without their `this`. */
const FUNCTIONS = {
  Array: 'from isArray',
  ArrayBuffer: 'isView',
  JSON: 'parse stringify',
  Math: 'ceil clz32 floor imul log2 max min random round',
  Number: 'isFinite isInteger',
  Object: `assign create defineProperties defineProperty entries freeze getOwnPropertyDescriptor
    getOwnPropertyDescriptors getOwnPropertyNames getOwnPropertySymbols getPrototypeOf hasOwn is keys setPrototypeOf values`,
  Reflect: 'apply get ownKeys set',
  String: 'fromCharCode',
  Symbol: 'for',
};

const ATOMICS = 'add and compareExchange exchange load notify or store sub wait waitAsync';
/** It exists only in the map of sources. */
const FILE = join(src, 'pinned-globals.ts');

const words = (text) => text.trim().split(/\s+/);

const atomics = words(ATOMICS).map((name) => `${name}: globalThis.Atomics.${name}`);
/** The code that gives each pinned expression's value. */
const VALUES = Object.fromEntries([
  ...words(BINDINGS).map((name) => [name, `globalThis.${name}`]),
  ...Object.entries(FUNCTIONS).flatMap(([holder, names]) =>
    words(names).map((name) => Array(2).fill(`${holder}.${name}`)),
  ),
  ['Atomics', `{ ${atomics.join(', ')} }`],
  ...['resolve', 'reject', 'all'].map((name) => [`Promise.${name}`, `Promise.${name}.bind(Promise)`]),
]);
const localFor = (expression) => `$${expression.replace('.', '_')}`;

/** Gives the sources with each of those globals imported from one more module. For the Node build. */
export async function pinGlobals(sources) {
  const define = Object.fromEntries(Object.keys(VALUES).map((expression) => [expression, localFor(expression)]));
  const pinned = await mapSources(sources, async (file, plain) => {
    const { code } = await transform(plain, { define });
    const used = Object.values(define).filter((local) => new RegExp(`\\${local}\\b`).test(code));
    const specifier = `./${relative(dirname(file), FILE).replaceAll(sep, '/').replace(/ts$/, 'js')}`;
    return used.length > 0 ? `import { ${used.join(', ')} } from "${specifier}";\n${code}` : code;
  });
  const lines = Object.entries(VALUES).map(([expression, value]) => `export const ${localFor(expression)} = ${value};`);
  return pinned.set(FILE, lines.join('\n'));
}
