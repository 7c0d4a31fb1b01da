// What stands in for shared memory when calls run in child processes: a file that all of them read and write.
import { mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** An array of integers with the part of `Atomics` that the ledger uses. `add` is not atomic, so it may miss a tie. */
export function openSharedFile() {
  const isFirst = process.env.SOAK_FOLDER === undefined;
  const folder = (process.env.SOAK_FOLDER ??= mkdtempSync(join(tmpdir(), 'offthread-soak-')));
  if (isFirst) process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const fd = openSync(join(folder, 'ledger'), isFirst ? 'w+' : 'r+');
  const cell = new Int32Array(1);
  const load = (index) => (readSync(fd, cell, 0, 4, index * 4) === 4 ? cell[0] : 0);
  const store = (index, value) => void writeSync(fd, cell.fill(value), 0, 4, index * 4);
  const add = (index, amount) => {
    const before = load(index);
    store(index, before + amount);
    return before;
  };
  return { load, store, add };
}
