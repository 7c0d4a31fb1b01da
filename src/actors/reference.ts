import { ClosedError, ModuleLoadError, ThreadCrashedError } from '../errors.js';
import { show } from '../options.js';
import { perThread } from '../platform/index.js';
import { checkCallOptions, type Invoke } from '../pool/bind.js';
import { PACK } from '../sync/identity.js';
import type { Call } from '../pool/call.js';
import type { SubmitOptions } from '../pool/caller.js';
import type { Task } from '../task/task.js';
import { CREATE, creatorOf, DISPOSE, newId, serialOf, trackCreation } from './created.js';
import { getDeadlocks } from './deadlocks.js';
import { routeTo } from './system-client.js';
import { describeActor, REFERENCE_TYPE, type ActorId, type ActorKey, type Address, type Route } from './protocol.js';
import type { ActorCallOptions } from './types.js';

const CALL_OPTIONS = ['signal', 'timeout'];
const SELF = /* @__PURE__ */ Symbol('actor');

type Packed = [address: Address, module: string, className: string, key: ActorId];

interface Reference {
  [SELF]: { readonly table: ReferenceTable; readonly header: ActorId; readonly shard: number };
}

/** The reference for what another thread has sent in its place. */
export function reviveReference(state: unknown): object {
  const [address, module, className, key] = state as Packed;
  return referencesTo(routeTo(address), module, className).reference(key);
}

/** An object with a class for every name. Which of them exist is found out where the module is loaded. */
export function bindActors(route: Route, module: string): object {
  const maker = new Proxy(
    {},
    {
      get(_, name) {
        if (typeof name !== 'string' || name === 'then') return undefined;
        const table = referencesTo(route, module, name);
        const value = {
          get: (key: ActorKey): object => table.get(key),
          create: (...args: unknown[]): object => table.create(args),
        };
        Object.defineProperty(bound, name, { value, writable: true, configurable: true });
        return value;
      },
    },
  );
  const bound: object = Object.create(maker) as object;
  return bound;
}

function referencesTo(route: Route, module: string, className: string): ReferenceTable {
  const all = perThread('actors.tables', () => new WeakMap<Route, Map<string, ReferenceTable>>());
  let tables = all.get(route);
  if (tables === undefined) all.set(route, (tables = new Map<string, ReferenceTable>()));
  const name = `${className}\0${module}`;
  let table = tables.get(name);
  if (table === undefined) tables.set(name, (table = new ReferenceTable(route, module, className)));
  return table;
}

/** The references to one class's actors. While one is in use, it is the only one for its key on this thread. */
class ReferenceTable {
  readonly route: Route;
  readonly module: string;
  readonly className: string;
  readonly #seed: number;
  readonly #deadlocks = getDeadlocks();
  readonly #references = new Map<ActorId, WeakRef<Reference>>();
  readonly #registry = new FinalizationRegistry<ActorId>((key) => {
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
    if (typeof key !== 'string' && !Number.isFinite(key)) {
      throw new TypeError(`The key of a ${this.className} must be a string or a finite number, but is ${show(key)}.`);
    }
    return this.reference(key);
  }

  /** Throws if the call that builds the instance is refused here. Any later failure reaches the calls to it. */
  create(args: unknown[]): object {
    const id = newId();
    const reference = this.reference(id);
    const { shard } = reference[SELF];
    const task = this.#invoker(CREATE, shard)(args, { header: id });
    task.ignore();
    if (task.state === 'faulted') throw task.outcome;
    trackCreation(id, task);
    if (task.state === undefined) this.#deadlocks.callbacks.note(task.work as Call);
    return reference;
  }

  reference(key: ActorId): Reference {
    const known = this.#references.get(key)?.deref();
    if (known !== undefined) return known;
    const isCreated = typeof key === 'bigint';
    const reference = Object.create(isCreated ? createdPrototype() : referencePrototype()) as Reference;
    // One thread's instances go to each shard in turn.
    const shard =
      (isCreated ? creatorOf(key) + serialOf(key) : hash(String(key), this.#seed)) % this.route.address.shards;
    reference[SELF] = { table: this, header: key === 0 ? 0 : key, shard };
    this.#references.set(key, new WeakRef(reference));
    this.#registry.register(reference, key);
    return reference;
  }

  bindMethod(method: string, shard: number, options: SubmitOptions): (...args: unknown[]) => Task<unknown> {
    const { route, className } = this;
    const invoke = this.#invoker(method, shard);
    const deadlocks = this.#deadlocks;
    const label = (): string =>
      `${describeActor(className, options.header as ActorId)}.${method === DISPOSE ? 'deactivate' : method}`;
    const bound = (...args: unknown[]): Task<unknown> => {
      const task = invoke(args, options);
      deadlocks.watch(task, route, shard, label);
      return task;
    };
    bound.with = (more: ActorCallOptions): object => {
      checkCallOptions(more, CALL_OPTIONS);
      return this.bindMethod(method, shard, { ...options, ...more });
    };
    return bound;
  }

  #invoker(method: string, shard: number): Invoke<SubmitOptions> {
    const { route, module, className } = this;
    let invokers = this.#invokers.get(method);
    if (invokers === undefined) this.#invokers.set(method, (invokers = []));
    return (invokers[shard] ??= route.shard(shard).caller.prepare({ module, name: `${className}.${method}` }));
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
        const value = self?.table.bindMethod(name, self.shard, { header: self.header });
        if (value) Object.defineProperty(reference, name, { value, writable: true, configurable: true });
        return value;
      },
    },
  );
  function describe(this: Reference): string {
    return `[actor ${describeActor(this[SELF].table.className, this[SELF].header)}]`;
  }
  function pack(this: Reference): [string, Packed] {
    const { table, header } = this[SELF];
    return [REFERENCE_TYPE, [table.route.address, table.module, table.className, header]];
  }
  return (prototype = Object.create(maker, {
    [SELF]: { value: undefined, writable: true },
    [PACK]: { value: pack },
    [Symbol.toPrimitive]: { value: describe },
    [Symbol.for('nodejs.util.inspect.custom')]: { value: describe },
  }) as object);
}

let created: object | undefined;

function createdPrototype(): object {
  function dispose(this: Reference): Promise<void> {
    const { table, shard, header } = this[SELF];
    return table
      .bindMethod(DISPOSE, shard, { header })()
      .then(
        () => {},
        (error: unknown) => {
          // It never existed, is gone already, or goes with its system.
          if (![ClosedError, ThreadCrashedError, ModuleLoadError].some((Class) => error instanceof Class)) throw error;
        },
      );
  }
  return (created ??= Object.create(referencePrototype(), { [Symbol.asyncDispose]: { value: dispose } }) as object);
}
