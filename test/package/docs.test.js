import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import { filesUnder, root } from '../../scripts/lib/project.js';
import { createProgram, errorsOf } from './support/typecheck.js';

const snippets = join(root, 'docs/snippets');

function blocksOf(page, text) {
  const fences = text.matchAll(/^( *)```(?:ts|typescript)\b.*\r?\n([^]*?)^\1```/gm);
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
