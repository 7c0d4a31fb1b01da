import { provideNestedCalls } from '../nested/provide.js';
import { Runner } from '../thread/runner.js';
import { serveCalls } from '../thread/pool-thread.js';
import { ActorRunner } from './actor-runner.js';
import type { ShardSettings } from './protocol.js';
import { registerActorReferences } from './register.js';

/** Makes this thread one of the pool or the actor system that started it. Either kind can call actors. */
export function serveCallsAndActors(): void {
  registerActorReferences();
  provideNestedCalls();
  serveCalls((settings, scheduler, events) =>
    settings.actors
      ? new ActorRunner(settings as ShardSettings, scheduler, events)
      : new Runner(settings, scheduler, events),
  );
}
