import { errorPrototypes } from './error-classes.js';

/** What a prototype says about its instances. */
export interface Kind {
  /**
   * A name from `BUILT_IN`; or `Error`; `Host`, which belongs to the runtime; `Handle`, which stands for something
   * going on in this thread; `Data`, for the rest.
   */
  readonly type: string;
  /** The class's name, for messages. */
  readonly name: string;
  /** For an error, the nearest class that the other side has too. */
  readonly base?: string;
  readonly basePrototype?: object;
  /** It may keep state where no copy can reach. */
  readonly secretive?: boolean;
}

const BUILT_IN =
  /^(Map|Set|Date|RegExp|Boolean|Number|String|BigInt|(Shared)?ArrayBuffer|URL|URLSearchParams|DOMException)$/;
/** A `#private` field, or the WeakMap that compilers and older code use in its place. */
const PRIVATE_STATE = /\bthis\.#|(\.set|[pP]rivate\w+)\(this,/;
const PLAIN: Kind = { type: 'Data', name: 'Object' };
const kinds = /* @__PURE__ */ new WeakMap<object, Kind>();

export function kindOf(prototype: object | null): Kind {
  if (prototype === null) return PLAIN;
  let kind = kinds.get(prototype);
  if (kind === undefined) kinds.set(prototype, (kind = classify(prototype)));
  return kind;
}

/** The object, or the prototype of it, that has `key`. Runs no getter. */
export function holderOf(object: object | null, key: string): object | null {
  while (object !== null && !Object.hasOwn(object, key)) object = Object.getPrototypeOf(object) as object | null;
  return object;
}

/** Runs no getter, except one that stands for a value on a frozen prototype, as under `--frozen-intrinsics` or SES. */
function ownValue(holder: object, key: string): unknown {
  const { value, get, set } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
  try {
    return get && set && Object.isFrozen(holder) ? get.call(holder) : value;
  } catch {
    return undefined;
  }
}

/** Goes by names rather than `instanceof`, so a value from another realm or copy of the library is known too. */
function classify(prototype: object): Kind {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  const inherited = kindOf(parent);
  const Class = ownValue(prototype, 'constructor');
  const source = typeof Class === 'function' ? Function.prototype.toString.call(Class) : '';
  const isNative = /^function [\w$]+\(\) \{\s*\[native code\]/.test(source);
  // The standards give their classes a read-only tag, and Node follows them in those it writes in JavaScript.
  const tagged = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag);
  const tag = tagged?.writable === false && typeof tagged.value === 'string' ? tagged.value : '';
  const className: unknown = source && Object.getOwnPropertyDescriptor(Class, 'name')?.value;
  const name = tag || (typeof className === 'string' && className) || inherited.name;

  if (isNative && parent === null) return PLAIN;
  if ((isNative || tag) && BUILT_IN.test(name)) {
    return name === 'DOMException'
      ? { type: 'Error', name, base: name, basePrototype: prototype }
      : { type: name, name };
  }
  for (const [base, known] of errorPrototypes()) {
    const isOurs = inherited.base === 'OffthreadError' || (base === 'OffthreadError' && inherited.base === 'Error');
    const isBase = known === prototype || (base === name && (isNative || isOurs));
    if (isBase) return { type: 'Error', name, base, basePrototype: prototype };
  }
  if (inherited.type !== 'Data' && inherited.type !== 'Handle') return { ...inherited, name };
  // Classes of the user's own extend EventTarget, and their fields are data.
  if (name !== 'EventTarget' && (isNative || (tag && tag in globalThis))) return { type: 'Host', name };

  const has = (key: string): boolean => typeof ownValue(holderOf(prototype, key) ?? {}, key) === 'function';
  const isHandle = has('then') || (has('ref') && has('unref')) || (has('pipe') && has('on'));
  const secretive = inherited.secretive || isNative || tag !== '' || PRIVATE_STATE.test(source);
  return { type: isHandle ? 'Handle' : 'Data', name, secretive };
}
