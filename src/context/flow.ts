import { createContextStorage, perThread, type ContextStorage } from '../platform/index.js';

/** The values that flow with a call, by variable name. */
export type Context = ReadonlyMap<string, unknown>;

interface Frame {
  readonly values: Context;
  readonly suppressed: boolean;
}

interface Flow {
  /** Made on first use: on Node 20, an `AsyncLocalStorage` in use slows every promise. */
  frames: ContextStorage<Frame | undefined> | undefined;
  /** Storages of the user's own that flow too. */
  readonly adopted: Map<string, ContextStorage<unknown>>;
}

const flow = /* @__PURE__ */ perThread<Flow>('context', () => ({ frames: undefined, adopted: new Map() }));
const EMPTY: Context = /* @__PURE__ */ new Map();

function enter<R>(frame: Frame | undefined, fn: () => R): R {
  return (flow.frames ??= createContextStorage()).run(frame, fn);
}

export function readVariable(name: string): unknown {
  const adopted = flow.adopted.get(name);
  return adopted ? adopted.getStore() : flow.frames?.getStore()?.values.get(name);
}

export function withVariable<R>(name: string, value: unknown, fn: () => R): R {
  const adopted = flow.adopted.get(name);
  if (adopted) return adopted.run(value, fn);
  const frame = flow.frames?.getStore();
  return enter({ values: new Map(frame?.values).set(name, value), suppressed: frame?.suppressed ?? false }, fn);
}

export function withoutFlow<R>(fn: () => R): R {
  return enter({ values: flow.frames?.getStore()?.values ?? EMPTY, suppressed: true }, fn);
}

export function adoptStorage(name: string, storage: ContextStorage<unknown>): void {
  flow.adopted.set(name, storage);
}

/** Whether this thread has used context at all. Until it has, calls need not look. */
export function isContextInUse(): boolean {
  return flow.frames !== undefined || flow.adopted.size > 0;
}

/** What a call made now takes along; `undefined` if nothing. */
export function captureContext(): Context | undefined {
  if (!isContextInUse()) return undefined;
  const frame = flow.frames?.getStore();
  if (frame?.suppressed) return undefined;
  let values = frame?.values ?? EMPTY;
  for (const [name, storage] of flow.adopted) {
    const value = storage.getStore();
    if (value !== undefined || values.has(name)) values = new Map(values).set(name, value);
  }
  return values.size > 0 ? values : undefined;
}

/** Runs `fn` with exactly the values of `context`, whatever was set before. */
export function runInContext<R>(context: Context | undefined, fn: () => R): R {
  let run = context || flow.frames ? (): R => enter(context && { values: context, suppressed: false }, fn) : fn;
  for (const [name, storage] of flow.adopted) {
    const inner = run;
    run = (): R => storage.run(context?.get(name), inner);
  }
  return run();
}
