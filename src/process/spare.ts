const SMALLEST_BYTES = 1 << 16;
/** A longer frame is rare, and gets memory of its own size. */
const LARGEST_BYTES = 1 << 24;

/** Memory for one long frame after another, as touching new pages costs more than filling them. */
export class Spare {
  /** Weakly, so that the collector takes it back from an idle pool. */
  #kept: WeakRef<ArrayBuffer> | undefined;

  /** At least `size` bytes, which may hold anything. */
  take(size: number): ArrayBuffer {
    const kept = this.#kept?.deref();
    if (kept !== undefined && kept.byteLength >= size) {
      this.#kept = undefined;
      return kept;
    }
    const rounded = size > LARGEST_BYTES ? size : Math.max(2 ** Math.ceil(Math.log2(size)), SMALLEST_BYTES);
    return Buffer.allocUnsafeSlow(rounded).buffer;
  }

  give(memory: ArrayBuffer): void {
    if (memory.byteLength <= LARGEST_BYTES) this.#kept = new WeakRef(memory);
  }
}
