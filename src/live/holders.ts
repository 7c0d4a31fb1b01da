/** The plain-object arguments that have a value as a property, by their position. */
export type Holders = ReadonlyMap<number, object>;

type PropertyIndex = Map<unknown, Map<number, object>>;

const NONE: Holders = /* @__PURE__ */ new Map();
/** A chunk of `Parallel` has up to 1,024 arguments, and each may hold a function. */
const indexes = /* @__PURE__ */ new WeakMap<readonly unknown[], PropertyIndex>();

export function holdersOf(value: object, args: readonly unknown[]): Holders {
  return indexOf(args)?.get(value) ?? NONE;
}

/** Whether `value` is an argument or a property of one. `holder` is the argument that the encoder read it from, if any. */
export function isShallow(value: object, args: readonly unknown[], holder: unknown): boolean {
  const index = indexOf(args);
  // What a getter or a proxy gives is not in the index, which must not run them again.
  if (index && isPlain(holder) && !index.has(value)) index.set(value, new Map([[args.indexOf(holder), holder]]));
  return args.includes(value) || index?.has(value) === true;
}

function indexOf(args: readonly unknown[]): PropertyIndex | undefined {
  if (!args.some(isPlain)) return undefined;
  const known = indexes.get(args);
  if (known) return known;
  const index: PropertyIndex = new Map();
  args.forEach((arg, position) => {
    if (!isPlain(arg)) return;
    for (const { value } of Object.values<{ value?: unknown }>(Object.getOwnPropertyDescriptors(arg))) {
      if (Object(value) !== value) continue;
      index.set(value, (index.get(value) ?? new Map<number, object>()).set(position, arg));
    }
  });
  indexes.set(args, index);
  return index;
}

function isPlain(arg: unknown): arg is object {
  if (typeof arg !== 'object' || arg === null) return false;
  return Object.getPrototypeOf(Object.getPrototypeOf(arg) ?? Object.prototype) === null;
}
