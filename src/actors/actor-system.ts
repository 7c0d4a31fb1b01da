import { InvalidOperationError } from '../errors.js';
import { perThread } from '../platform/index.js';
import { checkCloseOptions, type CloseOptions } from '../pool/options.js';
import { nameModule, type ModuleImport } from '../target/name-module.js';
import { routeTo } from './system-client.js';
import { SystemOwner } from './system-owner.js';
import { listenForQuestions } from './created.js';
import { configureShards, type ActorSystemOptions } from './options.js';
import { actorSlot, type Route } from './protocol.js';
import { bindActors } from './reference.js';
import { registerActorReferences } from './register.js';
import type { BoundActors, UntypedActors } from './types.js';

/** Inside `current`, the system that the new handle is for. */
let existing: Route | undefined;

/**
 * Keeps objects on threads of its own, one for each class and key, and runs each one's calls one at a time.
 * An idle system does not keep the process alive.
 *
 * @example
 * await using system = new ActorSystem();
 * const { Sensor } = system.bind(() => import('./sensor.js'));
 * await Sensor.get('boiler').record(71.5);
 */
export class ActorSystem implements AsyncDisposable {
  readonly #route: Route;

  constructor(options: ActorSystemOptions = {}) {
    this.#route = existing ?? new SystemOwner(configureShards(options));
    existing = undefined;
    registerActorReferences();
    listenForQuestions();
  }

  /** On an actor's thread, the system that runs it. Elsewhere, reading it throws. */
  static get current(): ActorSystem {
    const { shardThread } = actorSlot();
    if (shardThread === undefined) {
      throw new InvalidOperationError(
        "ActorSystem.current exists only on an actor's thread. Elsewhere, make a system or pass an actor reference.",
      );
    }
    return perThread('actors.current', () => {
      existing = routeTo(shardThread.address);
      return new ActorSystem();
    });
  }

  /** How many threads the actors are spread over. */
  get threads(): number {
    return this.#route.address.shards;
  }

  /** The module's classes, as actors. Takes what `ThreadPool.bind` does. */
  bind<M = UntypedActors>(module: ModuleImport<M> | string | URL, base?: string | URL): BoundActors<M> {
    return bindActors(this.#route, nameModule(module, base)) as BoundActors<M>;
  }

  /**
   * Takes no more calls, finishes those it has, deactivates the actors and ends the threads. At the timeout, what is
   * left is canceled. Rejects with the first error that a `deactivate` threw.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    if (this.#route instanceof SystemOwner) return this.#route.close(checkCloseOptions(options));
    throw new InvalidOperationError('An actor cannot close the system that runs it. Do that where it was made.');
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
