import { registerReviver } from '../wire/registry.js';
import type { REFERENCE_TYPE } from './protocol.js';
import { reviveReference } from './reference.js';

/** Lets references arrive on this thread. It uses nothing of the actors' until one does, so none of that is loaded. */
export function registerActorReferences(): void {
  registerReviver('actor reference' satisfies typeof REFERENCE_TYPE, (state) => reviveReference(state));
}
