import { opendirSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { printable } from './format.js';
import { explain } from './paths.js';

const USAGE = `Usage: npm start -- [DIR] [--no-compare]

Hashes and compresses every file under DIR (by default node_modules) on a thread pool, and prints
sizes and duplicates. Then it times the same work on one thread, unless --no-compare is given.`;

function refuse(message, exitCode) {
  console.error(message);
  process.exit(exitCode);
}

function parse() {
  const options = { 'no-compare': { type: 'boolean' }, help: { type: 'boolean', short: 'h' } };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(`${error.message}\n\n${USAGE}`, 2);
  }
}

export function readArguments() {
  const { values, positionals } = parse();
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  if (positionals.length > 1) refuse(`Give one directory, in quotes if its name has spaces.\n\n${USAGE}`, 2);

  const [given] = positionals;
  const name = given ?? 'node_modules';
  const directory = given ?? fileURLToPath(new URL('../../node_modules', import.meta.url));
  try {
    opendirSync(directory).closeSync();
  } catch (error) {
    const reason = { ENOENT: 'no such directory', ENOTDIR: 'it is not a directory' }[error.code] ?? explain(error);
    refuse(`Cannot map ${printable(name) || "''"}: ${reason}. Name a directory to read: npm start -- DIR`, 1);
  }
  return { directory: resolve(directory), name, compare: !values['no-compare'] };
}
