import { perThread } from '../platform/index.js';
import type { HandleState, Memory } from './state.js';

/** The key of wire's hook. */
export const PACK: unique symbol = /* @__PURE__ */ Symbol.for('offthread.pack');

/** The handles that have left or reached this thread, so that each is one object here however often it arrives. */
class Travellers {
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

function travellers(): Travellers {
  return perThread('handles', () => new Travellers());
}

export function pack(typeName: string, handle: object, { memory }: HandleState): [string, Memory] {
  travellers().note(memory.id, handle);
  return [typeName, { id: memory.id, buffer: memory.buffer }];
}

let arriving: Memory | undefined;

/** Inside a constructor that `revive` called, the memory to use instead of new memory. */
export function takeArriving(): Memory | undefined {
  const memory = arriving;
  arriving = undefined;
  return memory;
}

export function revive(memory: Memory, construct: () => object): object {
  let handle = travellers().byId.get(memory.id)?.deref();
  if (handle === undefined) {
    arriving = memory;
    travellers().note(memory.id, (handle = construct()));
  }
  return handle;
}
