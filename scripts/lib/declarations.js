import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { publicEntries } from './entries.js';
import { root } from './project.js';

// The declarations name `ErrorOptions` and `Symbol.asyncDispose`, whatever `lib` the user has set.
const LIBS = '/// <reference lib="es2022" />\n/// <reference lib="esnext.disposable" />\n';

/**
 * Writes one set of declarations, marked as CommonJS because both module systems can import that. Each entry's
 * .d.ts and .d.cts re-export it, so a `Task` is one type in a program that mixes `import` and `require`.
 */
export function writeDeclarations(dist) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const types = join(dist, 'types');
  // Checking is the job of `npm run typecheck`; without it this takes a fraction of the time.
  const args = [tsc, '--project', root, '--emitDeclarationOnly', '--noCheck', '--outDir', types];
  if (spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] }).status !== 0) {
    throw new Error('The declarations could not be written.');
  }
  writeFileSync(join(types, 'package.json'), '{ "type": "commonjs" }\n');
  for (const { name, source } of publicEntries) {
    const text = `${LIBS}export * from '${source.replace(/^src(.*)ts$/, './types$1js')}';\n`;
    writeFileSync(join(dist, `${name}.d.ts`), text);
    writeFileSync(join(dist, `${name}.d.cts`), text);
  }
}
