/** The plain-object arguments that have a value as a property, by their position. */
export type Holders = ReadonlyMap<number, object>;

interface PropertyIndex {
  readonly holders: Map<unknown, Map<number, object>>;
  /** What a getter gives cannot be known without running it again. */
  hasGetter: boolean;
}

const NONE: Holders = /* @__PURE__ */ new Map();
/** A chunk of `Parallel` has up to 1,024 arguments, and each may hold a function. */
const indexes = /* @__PURE__ */ new WeakMap<readonly unknown[], PropertyIndex>();

export function holdersOf(value: object, args: readonly unknown[]): Holders {
  return indexOf(args)?.holders.get(value) ?? NONE;
}

/** Whether `value` is an argument or a property of one. */
export function isShallow(value: object, args: readonly unknown[]): boolean {
  if (args.includes(value)) return true;
  const index = indexOf(args);
  return index !== undefined && (index.hasGetter || index.holders.has(value));
}

function indexOf(args: readonly unknown[]): PropertyIndex | undefined {
  if (!args.some(isPlain)) return undefined;
  const known = indexes.get(args);
  if (known) return known;
  const index: PropertyIndex = { holders: new Map(), hasGetter: false };
  args.forEach((arg, position) => {
    if (!isPlain(arg)) return;
    for (const { value, get } of Object.values<{ value?: unknown; get?: unknown }>(
      Object.getOwnPropertyDescriptors(arg),
    )) {
      if (get) index.hasGetter = true;
      if (Object(value) !== value) continue;
      index.holders.set(value, (index.holders.get(value) ?? new Map<number, object>()).set(position, arg));
    }
  });
  indexes.set(args, index);
  return index;
}

function isPlain(arg: unknown): arg is object {
  if (typeof arg !== 'object' || arg === null) return false;
  return Object.getPrototypeOf(Object.getPrototypeOf(arg) ?? Object.prototype) === null;
}
