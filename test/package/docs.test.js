import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import { filesUnder, root } from '../../scripts/lib/project.js';
import { createProgram, errorsOf } from './support/typecheck.js';

const snippets = join(root, 'docs/snippets');

function blocksOf(page, text, language = 'ts|typescript') {
  const fences = text.matchAll(new RegExp(`^( *)\`{3}(?:${language})\\b.*\\r?\\n([^]*?)^\\1\`{3}`, 'gm'));
  return [...fences].map(({ 2: code, index }) => ({ page, code, fenceLine: text.slice(0, index).split('\n').length }));
}

const pages = [join(root, 'README.md'), ...filesUnder(join(root, 'docs'))]
  .filter((path) => path.endsWith('.md') && existsSync(path))
  .map((path) => relative(root, path));

const blocks = [
  ...pages.flatMap((page) => blocksOf(page, readFileSync(join(root, page), 'utf8'))),
  ...blocksOf('planted.md', "# Wrong\n\n```ts\nimport { nthPrime } from './primes.js';\nnthPrime('one');\n```\n"),
];

// Each block is a module in docs/snippets/, so that its relative imports find the files there.
const blockAt = new Map(blocks.map((block, index) => [join(snippets, `block-${index}.ts`), block]));

const errors = errorsOf(
  createProgram({
    sources: new Map([...blockAt].map(([path, { code }]) => [path, code])),
    files: filesUnder(snippets).filter((path) => /\.[cm]?ts$/.test(path)),
    compilerOptions: { lib: ['es2024', 'dom', 'dom.iterable'], allowJs: true, allowImportingTsExtensions: true },
  }),
).map(({ path, line, message }) => {
  const { page = relative(root, path), fenceLine = 0 } = blockAt.get(path) ?? {};
  return { page, text: `${page}:${fenceLine + line}: ${message}` };
});

const report = (chosen) => errors.flatMap(({ page, text }) => (chosen(page) ? [text] : [])).join('\n');

for (const page of pages.filter((name) => blocks.some((block) => block.page === name))) {
  test(`every ts block in ${page} compiles as its own module`, () => {
    const found = report((name) => name === page);
    assert.ok(found === '', found);
  });
}

test('the modules that the blocks import compile', () => {
  const found = report((name) => !name.endsWith('.md'));
  assert.ok(found === '', found);
});

test('a wrong block is reported with its page and line', () => {
  const found = report((name) => name === 'planted.md');
  assert.match(found, /^planted\.md:5: Argument of type 'string' is not assignable/);
});

test("every js block compiles, at the path that its first line names, with a bundler's way of finding imports", () => {
  const planted = "```js\n// wrong.js\nimport { primes } from './pool';\nprimes.nthPrime('one');\n```";
  const scripts = [
    ...pages.flatMap((page) => blocksOf(page, readFileSync(join(root, page), 'utf8'), 'js')),
    ...blocksOf('planted.md', planted, 'js'),
  ];
  const sources = new Map([
    [join(snippets, 'src/lib/pool.ts'), "export * from '../../pool.js';"],
    [join(snippets, 'rollup.d.ts'), "declare module '@rollup/plugin-node-resolve';"],
    ...scripts.map(({ code }) => [join(snippets, /^\/\/ (\S+js)\r?\n/.exec(code)[1]), code]),
  ]);
  const compilerOptions = { checkJs: true, noImplicitAny: false, module: 'preserve', moduleResolution: 'bundler' };
  const found = errorsOf(createProgram({ sources, compilerOptions }));
  assert.deepEqual(
    found.map(({ path, line, message }) => `${relative(snippets, path)}:${line}: ${message}`),
    ["wrong.js:3: Argument of type 'string' is not assignable to parameter of type 'number'."],
  );
});
