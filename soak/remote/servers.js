import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startNode } from '../../scripts/lib/redis-server.js';
import { LOCK_MS } from './faults.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** Two server processes on one queue. Faults strike them in turn. */
export class Servers {
  #args;
  #env;
  #children = [];

  constructor({ connection, queue, prefix, reconnectTimeout }, ledger) {
    this.#args = [pathOf('../../dist/cli.js'), 'serve', '--redis', connection, '--queue', queue, '--prefix', prefix];
    this.#args.push('--module', `work=${pathOf('work.js')}`, '--threads', '1', '--concurrency', '16');
    this.#args.push('--lock-duration', `${LOCK_MS}`, '--reconnect-timeout', `${reconnectTimeout}`);
    this.#env = { ...process.env, SOAK_LEDGER: ledger };
  }

  /** What they have logged, other than the faults of calls. */
  get output() {
    const lines = this.#children.flatMap(({ output }) => output.split('\n'));
    return lines.filter((line) => !/ faulted/.test(line)).join('\n');
  }

  async start() {
    await Promise.all([this.#add(), this.#add()]);
  }

  async replace(signal) {
    await this.#end(this.#children.shift(), signal);
    await this.#add();
  }

  async freeze(ms) {
    const [child] = this.#children.reverse();
    child.kill('SIGSTOP');
    await sleep(ms);
    child.kill('SIGCONT');
  }

  async stop() {
    await Promise.all(this.#children.map((child) => this.#end(child, 'SIGTERM')));
  }

  async #add() {
    const child = startNode(this.#args, { env: this.#env });
    this.#children.push(child);
    await child.printed(/Serving/);
  }

  async #end(child, signal) {
    child.kill(signal);
    assert.equal(await child.ended, signal === 'SIGTERM' ? 0 : signal, child.output);
  }
}
