// Values of the kinds that programs send. `make` builds one; `isJson` says that JSON keeps it.
import { readFileSync } from 'node:fs';

const list = (length, make) => Array.from({ length }, (_, index) => make(index));
const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
const word = (index) => Math.imul(index + 1, 2654435761).toString(36);

export const makeRow = (id) => ({
  id,
  name: `user ${word(id)}`,
  email: `${word(id + 7)}@example.com`,
  score: id * 1.37,
  active: id % 3 === 0,
  address: { city: `City ${id % 100}`, zip: 10_000 + (id % 9000) },
  tags: ['new', word(id % 50), word(id % 7)],
});

async function syntaxTree() {
  const { parse } = await import('acorn');
  return parse(read('../node_modules/acorn/dist/acorn.mjs'), { ecmaVersion: 'latest', sourceType: 'module' });
}

/** Flat, as text from a file or a socket is. `repeat` alone gives a rope. */
const text = (part, length) => Buffer.from(part.repeat(length / part.length + 1).slice(0, length)).toString();

export const VALUES = {
  'rows-100': { title: '100 rows', isJson: true, make: () => list(100, makeRow) },
  'rows-20k': { title: '20,000 rows', isJson: true, make: () => list(20_000, makeRow) },
  lockfile: {
    title: 'A parsed package-lock.json',
    isJson: true,
    make: () => JSON.parse(read('../../package-lock.json')),
  },
  // JSON loses the tree's regular expressions.
  tree: { title: 'The syntax tree of a 240 KB file', make: syntaxTree },
  dictionary: {
    title: 'An object with 50,000 keys',
    isJson: true,
    make: () => Object.fromEntries(list(50_000, (index) => [`key${word(index)}`, index])),
  },
  map: {
    title: 'A Map of 20,000 objects',
    make: () => new Map(list(20_000, (id) => [word(id), { id, name: `user ${id}`, score: id * 1.37 }])),
  },
  doubles: { title: '200,000 doubles in an array', isJson: true, make: () => list(200_000, (n) => Math.sin(n + 1)) },
  pairs: {
    title: '30,000 coordinate pairs',
    isJson: true,
    make: () => list(30_000, (n) => [Math.sin(n + 1) * 180, Math.cos(n + 1) * 90]),
  },
  strings: { title: '50,000 short strings', isJson: true, make: () => list(50_000, (n) => word(n) + word(n % 11)) },
  'ascii-100k': { title: '100 KB of ASCII', isJson: true, make: () => text('The quick brown fox. ', 100_000) },
  'two-byte': { title: '1 MB of two-byte text', isJson: true, make: () => text('Быстрая лиса, 素早い狐。', 500_000) },
  'buffer-64k': { title: 'A 64 KB Buffer', make: () => Buffer.alloc(65_536, 'offthread') },
  'float-8m': { title: 'An 8 MB Float64Array', make: () => new Float64Array(2 ** 20).map((_, n) => Math.sin(n)) },
};
