// ArrayBuffers, views on them, and the side list of what bytes cannot carry.
import { copyBytes, isBigEndian, isBuffer, isPinned } from '../platform/bytes.js';
import { BIG_ENDIAN, FIRST_WIDE_VIEW, MAX_BYTES, VIEWS } from './format.js';
import { notPortable, notToProcess, tooLarge } from './refusal.js';
import type { Snapshot } from './snapshots.js';
import * as Tag from './tags.js';
import { isSlice, marks, tagOf } from './transfer.js';
import type { Writer } from './writer.js';

/** Up to this size, copying a transferred buffer is quicker than posting it. */
const COPY_UP_TO = 65_536;
/** From this size, `moveLarge` saves more in copies than the post costs. */
const LARGE = 32_768;

/** Consumes the mark on `thing`. True if it is to be detached on commit. */
export function takeMove(writer: Writer, thing: object): boolean {
  if (writer.moves?.has(thing)) return true;
  if (!marks.things.delete(thing) || writer.portable || !writer.mayMove) return false;
  (writer.moves ??= new Map()).set(thing, -1);
  return true;
}

export function writeItem(writer: Writer, item: unknown, what: string, isMoved = false): void {
  if (writer.portable) throw notPortable(what);
  if (writer.toProcess && !isPlainConstant(item)) throw notToProcess(what);
  let index = isMoved ? writer.moves!.get(item as object)! : -1;
  if (index < 0) index = (writer.items ??= []).push(item) - 1;
  if (isMoved) writer.moves!.set(item as object, index);
  writer.byte(Tag.Item);
  writer.uint(index);
}

function isPlainConstant(item: unknown): boolean {
  const { constantId, items = [], isLocal } = item as Snapshot;
  return constantId !== undefined && !isLocal && items.every(isPlainConstant);
}

export function writeMemory(writer: Writer, memory: ArrayBuffer): void {
  // Each throws a TypeError: the first for an imitation, the second if it is detached.
  Reflect.get(ArrayBuffer.prototype, 'byteLength', memory);
  const bytes = new Uint8Array(memory);
  const isWorthPosting = bytes.length > COPY_UP_TO || (writer.moveLarge && bytes.length >= LARGE);
  if (takeMove(writer, memory) && isWorthPosting && !writer.toProcess) return writeItem(writer, memory, '', true);
  if (!memory.resizable) return writeBytes(writer, bytes, writer.open.length === 0);
  writer.byte(Tag.Resizable);
  writer.number(memory.maxByteLength);
  writer.binary(bytes);
}

/** A slice, or what a class's `encode` returns, may be scratch memory that is filled again for the next value. */
function writeBytes(writer: Writer, bytes: Uint8Array, isSettled = false): void {
  if (bytes.length > MAX_BYTES) throw tooLarge('1 GiB for a copy (transfer() has none)');
  if (writer.moveLarge && !writer.portable && bytes.length >= LARGE) {
    const copy = copyBytes(bytes);
    (writer.transfers ??= []).push(copy);
    return writeItem(writer, copy, '');
  }
  writer.byte(Tag.Bytes);
  writer.binary(bytes, isSettled);
}

export function writeView(writer: Writer, view: ArrayBufferView): void {
  const { buffer, byteOffset, byteLength } = view;
  // The typed arrays' own tag, which a subclass cannot change. A DataView has none there.
  const name = Reflect.get(Uint8Array.prototype, Symbol.toStringTag, view) as string | undefined;
  const type = isBuffer(view) ? 0 : VIEWS.indexOf(name ?? 'DataView');
  writer.byte(Tag.View);
  writer.byte(isBigEndian && type >= FIRST_WIDE_VIEW ? type + BIG_ENDIAN : type);

  if (isSlice(view) ? tagOf(buffer) === 'ArrayBuffer' : isPartOfPinned(writer, view)) {
    if (marks.things.delete(buffer)) (writer.pinned ??= new Set()).add(buffer);
    // The reader gives an id to the memory that it makes for these bytes.
    writer.ids.add({});
    writeBytes(writer, new Uint8Array(buffer, byteOffset, byteLength));
    writer.number(0);
    return void writer.number((view as Uint8Array).length ?? byteLength);
  }
  writer.object(buffer);
  writer.number(byteOffset);
  writer.write(tracksLength(view) ? undefined : ((view as Uint8Array).length ?? byteLength));
}

/** Whether it was marked for transfer, but is a part of memory that cannot move. */
function isPartOfPinned(writer: Writer, { buffer, byteLength }: ArrayBufferView): boolean {
  if (byteLength === buffer.byteLength) return false;
  return (marks.things.has(buffer) || writer.pinned?.has(buffer) === true) && isPinned(buffer);
}

/** Whether it was made without a length, on memory that can change size. No property tells. */
function tracksLength(view: ArrayBufferView): boolean {
  const { resizable, growable, byteLength } = view.buffer as ArrayBuffer & { growable?: boolean };
  if (!resizable && !growable) return false;
  // Throws a TypeError if its memory has shrunk from under it.
  (view as Uint8Array).at?.(0);
  const { byteOffset } = view;
  const step = (view as Uint8Array).BYTES_PER_ELEMENT ?? 1;
  if (byteLength - byteOffset - view.byteLength >= step) return false;
  // Shared memory cannot be tried out. A view that reaches its end most likely follows it.
  if (growable) return true;

  const trial = structuredClone(view) as Uint8Array<ArrayBuffer>;
  if (view.byteLength === 0) {
    trial.buffer.resize(Math.min(trial.buffer.maxByteLength, byteOffset + step));
    return trial.byteLength > 0;
  }
  trial.buffer.resize(byteOffset);
  try {
    // A view of fixed length is now out of bounds, and throws.
    return (trial.at ? trial.at(0) : trial.byteLength) !== -1;
  } catch {
    return false;
  }
}
