import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const here = fileURLToPath(new URL('.', import.meta.url));
const src = join(here, '../../../src');
const platform = join(here, 'platform.js');

const constant = (file, name, value) => [file, new RegExp(`(?<=const ${name} = )[^;]+`), String(value)];

const SEAM = ['transport/atomics.ts', /(?<=const atomics\b.* = )[^;]+/, 'SIMULATION.life.atomics'];

/** Wraps a function that returns new shared memory, to give its counters another value than zero to start from. */
const startingAt = (file, name, body) => [
  file,
  new RegExp(`export function ${name}\\(`),
  `export function ${name}(...args) { const made = real(...args); ${body}; return made; }\nfunction real(`,
];

/** Counters start this close to 2^32 or to 2^31, where a signed word turns negative. */
const nearWrap = (distance) => `(SIMULATION.plan.seed % 2 ? 2 ** 32 : 2 ** 31) - ${distance}`;

/** Small sizes and high counters, so that a dozen calls go through what takes the real ones billions. */
const SCALED_DOWN = [
  constant('transport/thread-table.ts', 'TABLE_ROWS', 32),
  constant('transport/link.ts', 'FIRST_RING_BYTES', 512),
  constant('transport/link.ts', 'LARGEST_RING_BYTES', 1024),
  constant('transport/ring.ts', 'LONGEST_FRAME_BYTES', 256),
  constant('transport/queue-writer.ts', 'FIRST_SLOT_BITS', 2),
  constant('transport/queue-writer.ts', 'MOST_SLOT_BITS', 3),
  constant('transport/queue-writer.ts', 'FIRST_DATA_BYTES', 128),
  constant('transport/segment.ts', 'LAST_LAP', 7),
  startingAt(
    'transport/ring.ts',
    'createRing',
    `for (const at of [WRITTEN, READ]) new Int32Array(made)[at] = ${nearWrap(64)}`,
  ),
  startingAt('sync/state.ts', 'allocate', `new Int32Array(made.buffer)[VERSION] = ${nearWrap(2)}`),
  ['sync/gate.ts', /gate\.write\(COUNT, count\);/, `$& gate.write(CLOSINGS, ${nearWrap(1)});`],
  ['pool/call-table.ts', /#lastId = 0/, '#lastId = ID_LIMIT - 4'],
  [
    'transport/thread-table.ts',
    /this\.#words = new Int32Array\(this\.buffer\);/,
    `$& if (!buffer) { this.#words[0] = ${nearWrap(2)}; this.#words[DEATHS] = ${nearWrap(1)}; }`,
  ],
];

let builds = 0;

/** Bundles src/ and the scenarios for the simulator. Each edit is `[file under src/, pattern, replacement]`. */
export async function buildSimulated(edits = []) {
  const pending = new Set([SEAM, ...SCALED_DOWN, ...edits]);
  const simulate = (bundler) => {
    bundler.onResolve({ filter: /^offthread$/ }, () => ({ path: join(src, 'index.ts') }));
    bundler.onResolve({ filter: /\/(node|per-thread)\.js$/ }, ({ importer }) =>
      importer === platform ? undefined : { path: platform },
    );
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      let contents = readFileSync(path, 'utf8');
      for (const edit of pending) {
        const [file, pattern, replacement] = edit;
        if (file !== relative(src, path).replaceAll('\\', '/') || !pattern.test(contents)) continue;
        contents = contents.replace(pattern, replacement);
        pending.delete(edit);
      }
      return { contents, loader: 'ts' };
    });
  };
  const { outputFiles } = await build({
    entryPoints: [join(here, '../fixtures/entry.js')],
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    logLevel: 'error',
    define: { 'import.meta.url': JSON.stringify(import.meta.url) },
    plugins: [{ name: 'simulate', setup: simulate }],
  });
  for (const [file, pattern] of pending) throw new Error(`src/${file} no longer has ${pattern}. Update that edit.`);
  return { id: `simulated-build-${++builds}.js`, code: outputFiles[0].text };
}
