// Makes a thread's `process.stdout` and `process.stderr` describe the terminal that their output ends up on.
import type { WriteStream } from 'node:tty';
import type { OutputSinks, OutputStream } from '../types.js';
import { builtin } from './builtin.js';

/** For each stream that is a terminal, its columns and rows. They are shared, so threads see it being resized. */
export type Terminals = Partial<Record<OutputStream, Int32Array>>;

const METHODS = 'getColorDepth hasColors getWindowSize cursorTo moveCursor clearLine clearScreenDown';

let terminals: Terminals | undefined;
const sinkSizes = new WeakMap<object, Int32Array | undefined>();

/** On an owner: what its threads need for `adoptTerminals`. */
export function describeTerminals({ stdout, stderr }: OutputSinks = {}): Terminals {
  terminals ??= { stdout: followSize(process.stdout), stderr: followSize(process.stderr) };
  return { stdout: stdout ? sizeOf(stdout) : terminals.stdout, stderr: stderr ? sizeOf(stderr) : terminals.stderr };
}

function sizeOf(sink: object): Int32Array | undefined {
  if (!sinkSizes.has(sink)) sinkSizes.set(sink, followSize(sink as WriteStream));
  return sinkSizes.get(sink);
}

function followSize(stream: WriteStream): Int32Array | undefined {
  if (!stream.isTTY) return undefined;
  const size = new Int32Array(new (globalThis.SharedArrayBuffer ?? ArrayBuffer)(8));
  const update = (): void => size.set([stream.columns, stream.rows]);
  update();
  stream.on?.('resize', update);
  return size;
}

export function adoptTerminals(given: Terminals): void {
  terminals = given;
  adopt(process.stdout, 1, given.stdout);
  adopt(process.stderr, 2, given.stderr);
}

function adopt(stream: WriteStream & { fd?: number }, fd: number, size: Int32Array | undefined): void {
  // Packages ask `tty.isatty(process.stderr.fd)`.
  stream.fd ??= fd;
  if (size === undefined || stream.isTTY) return;
  stream.isTTY = true;
  ['columns', 'rows'].forEach((name, index) => {
    const set = (value: unknown): unknown => Object.defineProperty(stream, name, { value, writable: true });
    Object.defineProperty(stream, name, { get: () => size[index], set, enumerable: true, configurable: true });
  });
  for (const name of METHODS.split(' ')) {
    // Loaded on first use, as node:tty would add to every thread's start.
    const method = (...args: unknown[]): unknown =>
      Reflect.apply(Reflect.get(builtin('node:tty').WriteStream.prototype, name), stream, args);
    Reflect.set(stream, name, method);
  }
}
