import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { test } from 'node:test';
import { filesUnder, root } from '../../scripts/lib/project.js';

const LINK = /\]\(<?([^\s)>]+)|^ *\[[^\]]+\]: +(\S+)|\b(?:href|src)="([^"]+)"/gm;

const withoutFences = (text) => text.replace(/^ *```[^]*?^ *```/gm, '');

/** As GitHub makes them: a heading that repeats gets a number. */
function anchorsOf(text) {
  const anchors = new Set();
  for (const [, heading] of withoutFences(text).matchAll(/^#+ +(.*)/gm)) {
    const words = heading.replace(/\]\(.*?\)|[^\p{L}\p{N}_ -]/gu, '');
    const slug = words.toLowerCase().replaceAll(' ', '-');
    let anchor = slug;
    for (let n = 1; anchors.has(anchor); n++) anchor = `${slug}-${n}`;
    anchors.add(anchor);
  }
  return anchors;
}

function brokenLinks(page, text = readFileSync(page, 'utf8')) {
  const prose = withoutFences(text).replace(/`[^`\n]*`/g, 'code');
  const links = [...prose.matchAll(LINK)].map((match) => match[1] ?? match[2] ?? match[3]);
  return links.filter((link) => {
    if (/^[a-z]+:/.test(link)) return false;
    const [path, anchor] = link.split('#').map(decodeURIComponent);
    if (path === '') return !anchorsOf(text).has(anchor);
    const target = join(dirname(page), path);
    if (relative(root, target).startsWith('..') || !existsSync(target)) return true;
    return anchor !== undefined && target.endsWith('.md') && !anchorsOf(readFileSync(target, 'utf8')).has(anchor);
  });
}

const folders = ['docs', 'src', 'test/proof'].flatMap((folder) => filesUnder(join(root, folder)));
const pages = [join(root, 'README.md'), ...folders].filter((path) => path.endsWith('.md') && existsSync(path));

test('every relative link and anchor in the docs resolves', () => {
  assert.deepEqual(
    pages.flatMap((page) => brokenLinks(page).map((link) => `${relative(root, page)}: ${link}`)),
    [],
  );
});

test('a missing file, image or heading is reported, and code is not read as a link', () => {
  const text = [
    '# A `title`, twice\n# A `title`, twice\n```sh\n# fenced\n[a](fenced.md)\n```\n`calls[0](spanned)`',
    '[a](#a-title-twice-1) [`a`](api.md#offthreadworker) [a](../src) [a](https://example.com/#none)',
    '[a](none.md) ![a](none.png) [a](api.md#none) [a](#fenced) [a](../..)\n[a]: gone.md',
  ].join('\n');
  const expected = ['none.md', 'none.png', 'api.md#none', '#fenced', '../..', 'gone.md'];
  assert.deepEqual(brokenLinks(join(root, 'docs/planted.md'), text), expected);
});
