// The state of a gate: whether it is open, and how many have arrived. See gate.js.
import {
  closeSync,
  existsSync,
  fstatSync,
  mkdtempSync,
  openSync,
  readSync,
  rmSync,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const OPEN = 0;
const ARRIVALS = 1;

/** Blocks this thread. */
export const nap = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** For threads, a gate is an Int32Array. */
export const inMemory = {
  create: () => new Int32Array(new SharedArrayBuffer(8)),
  arrivals: (gate) => Atomics.load(gate, ARRIVALS),
  isOpen: (gate) => Atomics.load(gate, OPEN) === 1,
  awaitOpen: (gate) => Atomics.wait(gate, OPEN, 0),
  awaitArrival: (gate, seen, ms) => Atomics.wait(gate, ARRIVALS, seen, ms),

  open(gate) {
    Atomics.store(gate, OPEN, 1);
    Atomics.notify(gate, OPEN);
  },

  arrive(gate) {
    const before = Atomics.add(gate, ARRIVALS, 1);
    Atomics.notify(gate, ARRIVALS);
    return before;
  },
};

let folder;
let created = 0;

/** For processes, a gate is the path of a file that gains a byte with each arrival. A second file opens it. */
export const inFiles = {
  arrivals: (gate) => statSync(gate).size,
  isOpen: (gate) => existsSync(`${gate}.open`),
  open: (gate) => writeFileSync(`${gate}.open`, ''),
  awaitOpen: () => nap(1),
  awaitArrival: () => nap(1),

  create() {
    if (!folder) process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    folder ??= mkdtempSync(join(tmpdir(), 'offthread-gates-'));
    const gate = join(folder, String(created++));
    writeFileSync(gate, '');
    return gate;
  },

  arrive(gate) {
    const fd = openSync(gate, 'a+');
    writeSync(fd, '.');
    // Others may append meanwhile. Their bytes are those that can be read from where this one ended.
    for (let later = 0, count; ; later += count) {
      const { size } = fstatSync(fd);
      if ((count = readSync(fd, Buffer.allocUnsafe(64))) > 0) continue;
      closeSync(fd);
      return size - later - 1;
    }
  },
};
