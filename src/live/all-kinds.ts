import { callbackKind } from './callback.js';
import { iterableKind } from './iterable.js';
import type { LiveKind } from './kind.js';
import { observerKind } from './observer-kind.js';
import { postKind, progressKind } from './post.js';
import { refKind } from './ref.js';
import { signalKind } from './signal.js';

const KINDS = [signalKind, refKind, postKind, progressKind, observerKind, callbackKind, iterableKind] as LiveKind[];

/** For a thread, which may be sent any kind. */
export function kindNamed(name: unknown): LiveKind {
  return KINDS.find((kind) => kind.name === name) as LiveKind;
}
