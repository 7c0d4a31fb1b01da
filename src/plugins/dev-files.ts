import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';

export const digest = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 12);

/**
 * Writes a dev server's script for the threads of the file `importer`, and gives the code for its `Bundle`. The path
 * stays the same, so a binding that outlives a reload gets the new code on the threads that replace the old ones.
 */
export function writeDevScript(folder: string, importer: string, text: string): string {
  const file = join(folder, `${digest(importer)}-${basename(importer).replace(/[^\w.-]/g, '_')}.js`);
  // A thread may be reading it.
  const draft = `${file}.${randomUUID()}`;
  mkdirSync(folder, { recursive: true });
  writeFileSync(draft, text);
  renameSync(draft, file);
  return JSON.stringify({ url: `${pathToFileURL(file).href}?v=${digest(text)}` });
}
