import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../scripts/lib/project.js';
import { run, temporaryDirectory } from './support/consumer.js';

test("the README's first example runs as pasted, and prints what its comment says", async (t) => {
  const project = temporaryDirectory((cleanUp) => t.after(cleanUp));
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(root, join(project, 'node_modules/offthread'), 'junction');
  const blocks = readFileSync(join(root, 'README.md'), 'utf8').matchAll(/^```js\r?\n\/\/ (\S+\.mjs)\r?\n([^]*?)^```/gm);
  const files = new Map([...blocks].map(([, name, code]) => [name, code]));
  for (const [name, code] of files) writeFileSync(join(project, name), code);

  const [, expected] = files.get('main.mjs').match(/console\.log\(.*\/\/ (.*)/);
  assert.equal(await run(project, process.execPath, 'main.mjs'), `${expected}\n`);
});
