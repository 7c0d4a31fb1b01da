import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ESLint } from 'eslint';
import { root } from '../../scripts/lib/project.js';

const eslint = new ESLint({ cwd: root });

const RULES = [
  ['src/pool/a.ts', "import '../task/task.js';", undefined],
  ['src/index.ts', "export * from './remote/index.js';", undefined],
  ['src/platform/node/a.ts', "import 'node:fs'; import '../../errors.js';", undefined],
  ['src/task/a.ts', "import '../pool/pool.js';", /pool is above task/],
  ['src/task/deep/a.ts', "export type A = import('../../live/a.js').A;", /live is above task/],
  ['src/wire/a.ts', "export * from '../index.js';", /entry is above wire/],
  ['src/errors.ts', "await import('./platform/index.js');", /platform is above errors/],
  ['src/pool/a.ts', "import '../thread/main.js';", /never import each other/],
  ['src/thread/a.ts', "export type { A } from '../pool/a.js';", /never import each other/],
  ['src/pool/a.ts', "import 'node:fs';", /Only platform/],
  ['src/extra/a.ts', "import '../errors.js';", /no place in the layers/],
  ['src/pool/a.ts', 'export type A = any;', /Unexpected any/],
];

for (const [filePath, code, objection] of RULES) {
  test(`lint ${objection ? 'refuses' : 'allows'} ${code} in ${filePath}`, async () => {
    const [{ messages }] = await eslint.lintText(code, { filePath });
    assert.match(messages.map(({ message }) => message).join('\n'), objection ?? /^$/);
  });
}
