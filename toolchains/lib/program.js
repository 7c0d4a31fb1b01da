import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';

const running = new Set();
process.on('exit', () => running.forEach((program) => program.stop()));

// What npm and the caller's shell leave in the environment describes the checkout, not a user's project.
const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_config_local_prefix|npm_package_|NODE_(PATH|OPTIONS))/.test(name),
  ),
);

/** A child process, which is stopped with all its own children if it outlives `timeout`. */
export class Program {
  /** Both streams, in the order that they arrived. */
  output = '';
  #child;
  #label;
  #closed;

  constructor(command, args, { cwd, env, timeout = 90_000 }) {
    this.#label = [command, ...args].join(' ');
    const stdio = ['ignore', 'pipe', 'pipe'];
    this.#child = spawn(command, args, { cwd, env: { ...cleanEnv, ...env }, stdio, detached: true });
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        this.output += stripVTControlCharacters(text);
        this.#child.emit('output');
      });
    }
    const timer = setTimeout(() => {
      this.output += `\n[still running after ${timeout} ms]`;
      this.stop();
    }, timeout);
    running.add(this);
    this.#closed = once(this.#child, 'close').finally(() => {
      clearTimeout(timer);
      running.delete(this);
    });
  }

  /** The output, once the program has exited by itself with code 0. */
  async succeeded() {
    const [code, signal] = await this.#closed;
    if (code !== 0) throw this.#failure(`ended with ${signal ?? `code ${code}`}`);
    return this.output;
  }

  async printed(pattern) {
    const ended = this.#closed.then(() => 'ended');
    while (!pattern.test(this.output)) {
      const news = await Promise.race([once(this.#child, 'output'), ended]);
      if (news === 'ended') throw this.#failure(`never printed ${pattern}`);
    }
  }

  stop() {
    try {
      if (running.has(this)) process.kill(-this.#child.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }

  #failure(what) {
    // node:test repeats each failure after its totals.
    const totals = Math.max(this.output.lastIndexOf('\nℹ tests '), 0);
    return new Error(`${this.#label}\n${what}:\n${this.output.slice(totals)}`);
  }
}
