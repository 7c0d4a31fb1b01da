import { perThread } from '../platform/per-thread.js';
import { Encoder } from './encoder.js';
import { constants, freeze, type Snapshot } from './snapshots.js';

/**
 * Deep-freezes `value` and returns it. It is encoded now, once. Each thread decodes it once, and sees the same frozen
 * object in every call, until `value` is collected. What cannot be frozen, such as bytes or a Map's entries, counts
 * as it is now. Throws a `SerializationError` if a part of it cannot cross.
 *
 * @example
 * const dictionary = constant(await loadDictionary());
 * for (const text of texts) void spelling.check(text, dictionary);
 */
export function constant<T>(value: T): T {
  if (Object(value) !== value || constants.snapshots?.has(value as object)) return value;
  const snapshot = takeSnapshot(value);
  freeze(value as object, snapshot);
  constants.keepers.set(snapshot, []);
  perThread('wire.collected', () => new FinalizationRegistry(onCollected)).register(value as object, snapshot);
  return value;
}

function takeSnapshot(value: unknown): Snapshot {
  const encoder = Encoder.take();
  try {
    const { packed } = encoder;
    encoder.mayMove = false;
    encoder.value(value, 'value');
    const bytes = new Uint8Array(new (globalThis.SharedArrayBuffer ?? ArrayBuffer)(encoder.length));
    bytes.set(encoder.bytes.subarray(0, encoder.length));
    // Not Math.random, which programs seed and tests replace.
    const constantId = crypto.getRandomValues(new Uint32Array(4)).join();
    return { constantId, bytes, items: encoder.items, isLocal: encoder.packed > packed };
  } finally {
    encoder.mayMove = true;
    encoder.release();
  }
}

function onCollected(snapshot: Snapshot): void {
  const keepers = constants.keepers.get(snapshot)!;
  constants.keepers.delete(snapshot);
  for (const keeper of keepers) keeper.deref()?.sweep();
}
