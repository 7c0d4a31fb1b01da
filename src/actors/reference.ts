import { show } from '../options.js';
import { perThread } from '../platform/index.js';
import { checkCallOptions, type Invoke } from '../pool/bind.js';
import { PACK } from '../sync/identity.js';
import type { SubmitOptions } from '../pool/caller.js';
import type { Task } from '../task/task.js';
import { registerReviver } from '../wire/registry.js';
import { routeTo } from './system-client.js';
import { actorSlot, describeActor, type ActorKey, type Address, type Route } from './protocol.js';
import type { ActorCallOptions } from './types.js';

const TYPE_NAME = 'actor reference';
const CALL_OPTIONS = ['signal', 'timeout'];
const SELF = /* @__PURE__ */ Symbol('actor');

type Packed = [address: Address, module: string, className: string, key: ActorKey];

interface Reference {
  [SELF]: { readonly family: Family; readonly header: ActorKey; readonly shard: number };
}

/** Lets references arrive on this thread. */
export function registerActorReferences(): void {
  registerReviver(TYPE_NAME, (state) => {
    const [address, module, className, key] = state as Packed;
    return familyOf(routeTo(address), module, className).get(key);
  });
}

/** An object with a class for every name. Which of them exist is found out where the module is loaded. */
export function bindActors(route: Route, module: string): object {
  const maker = new Proxy(
    {},
    {
      get(_, name) {
        if (typeof name !== 'string' || name === 'then') return undefined;
        const family = familyOf(route, module, name);
        const value = { get: (key: ActorKey): object => family.get(key) };
        Object.defineProperty(bound, name, { value, writable: true, configurable: true });
        return value;
      },
    },
  );
  const bound: object = Object.create(maker) as object;
  return bound;
}

function familyOf(route: Route, module: string, className: string): Family {
  const all = perThread('actors.families', () => new WeakMap<Route, Map<string, Family>>());
  let families = all.get(route);
  if (families === undefined) all.set(route, (families = new Map<string, Family>()));
  const name = `${className}\0${module}`;
  let family = families.get(name);
  if (family === undefined) families.set(name, (family = new Family(route, module, className)));
  return family;
}

/** The references to one class's actors. While one is in use, it is the only one for its key on this thread. */
class Family {
  readonly route: Route;
  readonly module: string;
  readonly className: string;
  readonly #seed: number;
  readonly #slot = actorSlot();
  readonly #references = new Map<ActorKey, WeakRef<object>>();
  readonly #registry = new FinalizationRegistry<ActorKey>((key) => {
    if (this.#references.get(key)?.deref() === undefined) this.#references.delete(key);
  });
  /** By method, then by shard. */
  readonly #invokers = new Map<string, Invoke<SubmitOptions>[]>();

  constructor(route: Route, module: string, className: string) {
    this.route = route;
    this.module = module;
    this.className = className;
    // Not the module, which two threads may spell differently.
    this.#seed = hash(className, 0x811c9dc5);
  }

  get(key: ActorKey): object {
    const known = this.#references.get(key)?.deref();
    if (known !== undefined) return known;
    if (typeof key !== 'string' && !Number.isFinite(key)) {
      throw new TypeError(`The key of a ${this.className} must be a string or a finite number, but is ${show(key)}.`);
    }
    const reference = Object.create(referencePrototype()) as Reference;
    const shard = hash(String(key), this.#seed) % this.route.address.shards;
    reference[SELF] = { family: this, header: key === 0 ? 0 : key, shard };
    this.#references.set(key, new WeakRef(reference));
    this.#registry.register(reference, key);
    return reference;
  }

  bindMethod(method: string, shard: number, options: SubmitOptions): object {
    const { route, module, className } = this;
    let invokers = this.#invokers.get(method);
    if (invokers === undefined) this.#invokers.set(method, (invokers = []));
    const invoke = (invokers[shard] ??= route.shard(shard).caller.prepare({ module, name: `${className}.${method}` }));
    const { shardThread } = this.#slot;
    const label = (): string => `${describeActor(className, options.header as ActorKey)}.${method}`;
    const bound = (...args: unknown[]): Task<unknown> => {
      const task = invoke(args, options);
      shardThread?.watch(task, route, shard, label);
      return task;
    };
    bound.with = (more: ActorCallOptions): object => {
      checkCallOptions(more, CALL_OPTIONS);
      return this.bindMethod(method, shard, { ...options, ...more });
    };
    return bound;
  }
}

/** FNV-1a, with the high bits folded into the low ones, which choose the shard. */
function hash(text: string, seed: number): number {
  let state = seed;
  for (let index = 0; index < text.length; index++) state = Math.imul(state ^ text.charCodeAt(index), 0x01000193);
  state = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
  return (state ^ (state >>> 13)) >>> 1;
}

let prototype: object | undefined;

/** It makes each method on first use, as a property of the reference, so only first uses pay for the proxy. */
function referencePrototype(): object {
  if (prototype) return prototype;
  const maker = new Proxy(
    {},
    {
      get(_, name, reference: Partial<Reference>) {
        // `await` and `JSON.stringify` look for these two, and must not make calls.
        if (typeof name !== 'string' || name === 'then' || name === 'toJSON') return undefined;
        const self = reference[SELF];
        const value = self?.family.bindMethod(name, self.shard, { header: self.header });
        if (value) Object.defineProperty(reference, name, { value, writable: true, configurable: true });
        return value;
      },
    },
  );
  function describe(this: Reference): string {
    return `[actor ${describeActor(this[SELF].family.className, this[SELF].header)}]`;
  }
  function pack(this: Reference): [string, Packed] {
    const { family, header } = this[SELF];
    return [TYPE_NAME, [family.route.address, family.module, family.className, header]];
  }
  return (prototype = Object.create(maker, {
    [SELF]: { value: undefined, writable: true },
    [PACK]: { value: pack },
    [Symbol.toPrimitive]: { value: describe },
    [Symbol.for('nodejs.util.inspect.custom')]: { value: describe },
  }) as object);
}
