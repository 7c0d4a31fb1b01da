// A call shares its thread's globals with the library, and test code replaces them freely. So the build makes the
// library read each global once, as it loads, and the source can go on naming them plainly.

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
const NAME = 'pinned-globals';

const words = (text) => text.trim().split(/\s+/);

function source() {
  const pin = (local, value, exported) => `const ${local} = ${value};\nexport { ${local} as '${exported}' };`;
  const atomics = words(ATOMICS).map((name) => `${name}: globalThis.Atomics.${name}`);
  return [
    ...words(BINDINGS).map((name) => pin(`$${name}`, `globalThis.${name}`, name)),
    ...Object.entries(FUNCTIONS).flatMap(([holder, names]) =>
      words(names).map((name) => pin(`$${holder}_${name}`, `$${holder}.${name}`, `${holder}.${name}`)),
    ),
    pin('$Atomics', `{ ${atomics.join(', ')} }`, 'Atomics'),
    ...['resolve', 'reject', 'all'].map((name) =>
      pin(`$Promise_${name}`, `$Promise.${name}.bind($Promise)`, `Promise.${name}`),
    ),
  ].join('\n');
}

/** An esbuild plugin, for the Node build. */
export const pinGlobals = {
  name: NAME,
  setup(bundler) {
    bundler.initialOptions.inject = [...(bundler.initialOptions.inject ?? []), NAME];
    bundler.onResolve({ filter: new RegExp(`^${NAME}$`) }, () => ({ path: NAME, namespace: NAME }));
    bundler.onLoad({ filter: /./, namespace: NAME }, () => ({ contents: source() }));
  },
};
