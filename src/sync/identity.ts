import { perThread } from '../platform/index.js';
import type { HandleState, Memory } from './state.js';

/** The method by which the encoder asks an object what to send in its place. */
export const PACK: unique symbol = /* @__PURE__ */ Symbol.for('offthread.pack');

/** The handles that have left or reached this thread, so that each is one object here however often it arrives. */
class HandleTable {
  readonly byId = new Map<string, WeakRef<object>>();
  readonly #registry = new FinalizationRegistry<string>((id) => {
    if (this.byId.get(id)?.deref() === undefined) this.byId.delete(id);
  });

  note(id: string, handle: object): void {
    if (this.byId.get(id)?.deref() !== undefined) return;
    this.byId.set(id, new WeakRef(handle));
    this.#registry.register(handle, id);
  }
}

function handleTable(): HandleTable {
  return perThread('handles', () => new HandleTable());
}

export function pack(typeName: string, handle: object, { memory }: HandleState): [string, Memory] {
  handleTable().note(memory.id, handle);
  return [typeName, { id: memory.id, buffer: memory.buffer }];
}

let received: Memory | undefined;

/** Inside a constructor that `revive` called, the memory to use instead of new memory. */
export function takeReceivedMemory(): Memory | undefined {
  const memory = received;
  received = undefined;
  return memory;
}

export function revive(memory: Memory, construct: () => object): object {
  let handle = handleTable().byId.get(memory.id)?.deref();
  if (handle === undefined) {
    received = memory;
    handleTable().note(memory.id, (handle = construct()));
  }
  return handle;
}
