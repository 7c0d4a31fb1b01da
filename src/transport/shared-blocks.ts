// Memory for frames that are too long for a ring. It is reused, as touching new pages costs more than filling them.
import { allocate, atomics } from './atomics.js';
import { copyWords, type Payload } from './ring.js';

/** A block is a word that is 1 from when it is filled until its reader is done, padding, and the frame's bytes. */
const HEADER_BYTES = 8;
const MOST_BLOCKS = 8;
/** A longer frame is rare, and should not be held twice. */
export const LARGEST_BLOCK_BYTES = 1 << 24;

/** Weakly, so that the collector takes back what a burst left, and a block whose reader has died. */
let blocks: WeakRef<Int32Array<SharedArrayBuffer>>[] = [];

/** Returns the copy. Its reader passes it to `releaseBlock`. */
export function copyToBlock(payload: Payload): Uint8Array {
  const size = HEADER_BYTES + payload.length + 7;
  const isUsable = (block?: Int32Array<SharedArrayBuffer>): boolean =>
    block !== undefined && block.byteLength >= size && atomics.load(block, 0) === 0;
  let block = blocks.find((weak) => isUsable(weak.deref()))?.deref();
  if (block === undefined) {
    block = new Int32Array(allocate(2 ** Math.ceil(Math.log2(size))));
    blocks = [new WeakRef(block), ...blocks.filter((weak) => weak.deref())].slice(0, MOST_BLOCKS);
  }
  atomics.store(block, 0, 1);
  copyWords(payload, block, HEADER_BYTES >> 2);
  return new Uint8Array(block.buffer, HEADER_BYTES, payload.length);
}

/** Does nothing for bytes that are not in a block. */
export function releaseBlock(bytes: Uint8Array): void {
  if (bytes.byteOffset === HEADER_BYTES) atomics.store(new Int32Array(bytes.buffer as SharedArrayBuffer), 0, 0);
}
