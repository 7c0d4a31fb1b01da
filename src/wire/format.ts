/** The version of the byte format. Whoever stores the bytes stores this beside them. */
export const FORMAT_VERSION = 1;

export const MAX_BYTES = 1_073_741_824;
export const MAX_LEVELS = 100_000;
export const MAX_OBJECTS = 16_000_000;

/** With the tag. */
export const INT_BYTES = 5;
export const DOUBLE_BYTES = 9;

/** A container this far down has its contents put off, so neither side's stack grows with the value. */
export const LATER_DEPTH = 100;
/** What must be whole before it is revived cannot be put off, and so has a limit of its own. */
export const MAX_WHOLE_DEPTH = 600;

/** V8 keeps a literal with more keys as a hash table. */
export const MAX_SHAPE_KEYS = 127;
export const MAX_PORTABLE_SHAPE_KEYS = 64;
export const MAX_SHAPE_WORDS = 512;

/** Most references to an earlier object are to one of the last few. A power of two. */
export const RECENT_OBJECTS = 64;

/** A view's type is its place here. */
export const VIEWS = /* @__PURE__ */ (
  'Buffer DataView Uint8Array Int8Array Uint8ClampedArray Int16Array Uint16Array Int32Array Uint32Array ' +
  'Float32Array Float64Array BigInt64Array BigUint64Array Float16Array'
).split(' ');
/** Types from here on have elements wider than a byte. */
export const FIRST_WIDE_VIEW = 5;
/** Added to such a type by a big-endian machine. */
export const BIG_ENDIAN = 64;

export const PACK = /* @__PURE__ */ Symbol.for('offthread.pack');
export const LIVE = /* @__PURE__ */ Symbol.for('offthread.live');

export type Properties = Record<PropertyKey, unknown>;

export interface LiveWriter {
  /**
   * Plain data to encode in the value's place, or undefined if it is not live. May throw a `Refusal`. `holder` is the
   * argument that gave the value as a property or an element, if one did.
   */
  claim(value: object, holder?: unknown): unknown[] | undefined;
}

export interface LiveReader {
  revive(descriptor: unknown[]): unknown;
}

/** Whether the key could be an array index. It errs towards yes. */
export function isIndexLike(key: string): boolean {
  const first = key.charCodeAt(0);
  return first >= 48 && first <= 57;
}
