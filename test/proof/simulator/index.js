import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { createMemory, SLOTS } from './scheduler.js';

export { buildSimulated } from './build.js';

const PREEMPTIONS = [0.02, 0.06, 0.15, 0.3, 0.04];
/** How far each read of the clock moves it. This decides how long spins last, and whether calls count as quick. */
const TICKS_MS = [0.002, 0.004, 0.03];

/** Plays scenarios, one at a time, each under the interleaving that its seed gives. */
export class Simulator {
  #workers;

  constructor() {
    const memory = createMemory();
    const channels = Array.from({ length: SLOTS }, () => new MessageChannel());
    this.#workers = channels.map(({ port2 }, slot) => {
      const inboxes = slot === 0 ? channels.map(({ port1 }) => port1) : { [slot]: port2 };
      return new Worker(new URL('./worker.js', import.meta.url), {
        workerData: { memory, slot, inboxes },
        transferList: Object.values(inboxes),
      });
    });
  }

  /**
   * With `victim` and `dieAt`, the victim-th thread to start dies just before its dieAt-th write.
   * Resolves to `{ failure, steps, deaths }`.
   */
  play(build, scenario, seed, { victim, dieAt } = {}) {
    const preemption = PREEMPTIONS[seed % PREEMPTIONS.length];
    const tickMs = TICKS_MS[seed % TICKS_MS.length];
    const cores = seed % 7 === 6 ? 1 : 4;
    return this.#ask({ build, scenario, seed, victim, dieAt, preemption, tickMs, cores });
  }

  listScenarios(build) {
    return this.#ask({ build });
  }

  async #ask(plan) {
    this.#workers[0].postMessage(plan);
    return (await once(this.#workers[0], 'message'))[0];
  }

  async close() {
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }
}
