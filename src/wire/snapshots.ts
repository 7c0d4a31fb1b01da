// What each thread knows of constants: enough to pass one on, and to decode it once. `constant` itself is in constant.ts.
import { perThread } from '../platform/per-thread.js';
import type { Decoder } from './decoder.js';
import { PACK, type Properties } from './format.js';
import { kindOf } from './kinds.js';
import { codecHooks } from './registry.js';

/** A constant, encoded. It travels in the side list, and its bytes are in shared memory where there is any. */
export interface Snapshot {
  /** The same in every copy of it, on every thread. */
  readonly constantId: string;
  readonly bytes: Uint8Array;
  readonly items: unknown[] | undefined;
  /** Whether its bytes hold something, such as an actor reference, that means nothing in another process. */
  readonly isLocal?: boolean;
}

/** Keeps a constant on other threads while `isLiveConstant` says so. `sweep` is called when that has changed. */
interface Keeper {
  sweep(): void;
}

interface Decoded {
  value?: object;
}

/** The type name under which a snapshot is `Packed`. */
export const CONSTANT = 'constant';

export const constants = /* @__PURE__ */ perThread('wire.constants', () => ({
  /** By the frozen value. Undefined until there is one, so that other programs look nothing up. */
  snapshots: undefined as WeakMap<object, Snapshot> | undefined,
  /** A decoded value lives as long as any copy of its snapshot does. */
  decoded: new WeakMap<Snapshot, Decoded>(),
  byId: new Map<string, WeakRef<Decoded>>(),
  /** For each snapshot that was made on this thread, while its value lives: who keeps it on other threads. */
  keepers: new WeakMap<object, WeakRef<Keeper>[]>(),
}));

let forgetter: FinalizationRegistry<string> | undefined;

/** Whether `item` is the snapshot of a constant that was made on this thread and has not been collected. */
export function isLiveConstant(item: unknown): boolean {
  return constants.keepers.has(item as object);
}

export function addKeeper(item: unknown, keeper: Keeper): void {
  const keepers = constants.keepers.get(item as object);
  if (keepers) constants.keepers.set(item as object, [...keepers.filter((weak) => weak.deref()), new WeakRef(keeper)]);
}

/** Keeps this thread's copy of a constant for as long as `item` lives. Does nothing if that is not a snapshot. */
export function retainConstant(item: unknown): Decoded | undefined {
  const snapshot = item as Snapshot;
  const id = snapshot.constantId as string | undefined;
  if (id === undefined) return undefined;
  const { byId } = constants;
  let decoded = constants.decoded.get(snapshot) ?? byId.get(id)?.deref();
  if (decoded === undefined) {
    byId.set(id, new WeakRef((decoded = {})));
    forgetter ??= new FinalizationRegistry((id) => byId.get(id)?.deref() ?? byId.delete(id));
    forgetter.register(decoded, id);
  }
  constants.decoded.set(snapshot, decoded);
  return decoded;
}

/** This thread's one frozen copy. The decoder's class is passed in, as the decoder imports this file. */
export function openConstant(snapshot: Snapshot, Reader: typeof Decoder): object {
  const decoded = retainConstant(snapshot)!;
  if (decoded.value === undefined) {
    decoded.value = Reader.over(snapshot.bytes, snapshot.items).value(CONSTANT) as object;
    freeze(decoded.value, snapshot);
  }
  return decoded.value;
}

/** Freezes `root` and all that it holds, and has it cross as `snapshot` from now on. */
export function freeze(root: object, snapshot: Snapshot): void {
  const snapshots = (constants.snapshots ??= new WeakMap());
  const found = new Set([root]);
  const add = (value: unknown): unknown => typeof value === 'object' && value !== null && found.add(value);
  // The set grows as it is walked.
  for (const object of found) {
    if (ArrayBuffer.isView(object) || (object as Properties)[PACK] !== undefined || snapshots.has(object)) continue;
    const prototype = Object.getPrototypeOf(object) as object | null;
    const type = Array.isArray(object) ? 'Data' : kindOf(prototype).type;
    const keys = Object.getOwnPropertyNames(object);
    // These write to their own properties as they are used: a RegExp its lastIndex, a date library's object its caches.
    const hasCodec = codecHooks.has?.(prototype);
    if (/^(RegExp|Host|URL.*)$/.test(type) || (hasCodec && keys.length > 0)) continue;
    try {
      Object.freeze(object);
    } catch {
      // A module namespace refuses, and a proxy may. They count as they were, as bytes do.
    }
    if (type === 'Map' || type === 'Set')
      (object as Map<unknown, unknown>).forEach((value, key) => (add(key), add(value)));
    for (const key of keys) add(Object.getOwnPropertyDescriptor(object, key)!.value);
  }
  snapshots.set(root, snapshot);
}
