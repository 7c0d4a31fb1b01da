import { perThread } from '../platform/per-thread.js';
import type { Decoder } from './decoder.js';
import type { Writer } from './writer.js';

/** What a class that was registered with `encode` and `decode` adds to the walk. See class-codec.ts. */
export interface CodecHooks {
  has?(prototype: object | null): boolean;
  /** Returns false if the value's class has no codec. */
  write?(writer: Writer, value: object, prototype: object | null): boolean;
  /** Returns undefined if no class of that name has a codec. */
  read?(decoder: Decoder, name: string, state: unknown): object | undefined;
}

export const codecHooks = /* @__PURE__ */ perThread<CodecHooks>('wire.codecHooks', () => ({}));

export const registry = /* @__PURE__ */ perThread('wire.registry', () => ({
  names: new WeakMap<object, string>(),
  prototypes: new Map<string, object>(),
  revivers: new Map<string, (state: unknown) => unknown>(),
}));

/** Says how to rebuild an object whose `offthread.pack` method returns `[typeName, state]`. */
export function registerReviver(typeName: string, revive: (state: unknown) => unknown): void {
  registry.revivers.set(typeName, revive);
}
