// Reads the snapshot, which public-api.test.js holds equal to the built declarations.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import ts from 'typescript';
import { root } from '../../scripts/lib/project.js';
import { snapshotFile } from '../../scripts/lib/public-api.js';

const read = (path) => readFileSync(path, 'utf8').replaceAll('\r\n', '\n');
const page = read(join(root, 'docs/api.md'));
const snapshot = read(snapshotFile);

/** Only code counts: prose says "set" and "run" by chance. */
const namesIn = (text) => new Set(text.match(/`[^`]+`/g)?.flatMap((code) => code.match(/\w+/g) ?? []));

/** The members, options and string literals of a declaration, at any depth. */
function partsOf(node, parts = new Set()) {
  const isMember = (ts.isClassElement(node) || ts.isTypeElement(node)) && node.name && ts.isIdentifier(node.name);
  if (isMember && node.name.text !== 'prototype') parts.add(node.name.text);
  if (ts.isStringLiteral(node)) parts.add(node.text);
  // The strings in a mapped type are the names that it leaves out.
  if (!ts.isMappedTypeNode(node) && !ts.isTypeReferenceNode(node) && !ts.isIndexedAccessTypeNode(node)) {
    ts.forEachChild(node, (child) => void partsOf(child, parts));
  }
  return parts;
}

/** An export belongs under its entry's heading, and a declaration's parts together in a section that names it. */
function missingFrom(page, snapshot) {
  const [lists, declarations] = snapshot.split('# Declarations\n');
  const missing = [];
  const exported = new Set();
  for (const list of lists.trim().split('\n\n')) {
    const [entry, ...names] = list.split('\n').map((line) => line.replace(/^(#|type) /, ''));
    const listed = namesIn(page.split(/^## /m).find((part) => part.startsWith(`${entry}\n`)) ?? '');
    for (const name of names) {
      exported.add(name);
      if (!listed.has(name)) missing.push(`${name} of ${entry}`);
    }
  }
  const sections = page.split(/^#+ /m).map(namesIn);
  for (const node of ts.createSourceFile('api.d.ts', declarations, ts.ScriptTarget.Latest).statements) {
    const name = (node.name ?? node.declarationList.declarations[0].name).text;
    const parts = [...partsOf(node)];
    const [fewest = parts] = sections
      .filter((section) => !exported.has(name) || section.has(name))
      .map((section) => parts.filter((part) => !section.has(part)))
      .sort((a, b) => a.length - b.length);
    missing.push(...fewest.map((part) => `${name}.${part}`));
  }
  return missing;
}

test('docs/api.md has every export, member, option and error code', () => {
  assert.deepEqual(missingFrom(page, snapshot), []);
});

test('an addition to the API is reported, even if the page has its name elsewhere', () => {
  const grown = snapshot
    .replace('\nexpose\n', '\nexpose\ntransfer\n')
    .replace('class Mutex {', 'class Mutex {\n    pause(): void;')
    .replace('heapMb?: number;', 'heapMb?: number; hours?: number;')
    .replace('"ERR_CLOSED"', '"ERR_SHUT"');
  const before = missingFrom(page, snapshot);
  assert.deepEqual(
    missingFrom(page, grown).filter((name) => !before.includes(name)),
    ['transfer of offthread/worker', 'ClosedError.ERR_SHUT', 'Mutex.pause', 'ThreadPoolOptions.hours'],
  );
});
