// A throwaway Redis and child processes, for the remote tests and benchmarks.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

// A test runner ends a file that is overdue with SIGTERM, which by default skips the exit hooks below.
process.on('SIGTERM', () => process.exit(143));

export const hasRedis = () => spawnSync('redis-server', ['--version']).status === 0;

/** A loopback port that nothing listens on. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A child with its `output` so far, a promise that it has `ended`, and `printed(pattern)`. It ends with this process. */
export function start(command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const kill = () => child.kill('SIGKILL');
  process.setMaxListeners(0).on('exit', kill);
  child.output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => ((child.output += chunk), child.emit('output')));
  }
  child.on('error', (error) => (child.output += error.message));
  child.ended = new Promise((resolve) => {
    child.on('close', (code, signal) => (process.off('exit', kill), resolve(code ?? signal)));
  });
  child.printed = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => pattern.test(child.output) && resolve(pattern.exec(child.output));
      child.on('output', look);
      look();
      child.ended.then(() => reject(new Error(`${command} ended without printing ${pattern}:\n${child.output}`)));
    });
  return child;
}

export const startNode = (args, options) => start(process.execPath, args, options);

export class RedisServer {
  #flags;
  #directory;

  constructor(flags = []) {
    this.#flags = flags;
  }

  get url() {
    if (this.port === undefined) throw new Error('This Redis has not been started.');
    return `redis://127.0.0.1:${this.port}`;
  }

  /** Picks a free port the first time. After `kill`, it comes back on that port with the same files. */
  async start() {
    this.#directory ??= mkdtempSync(join(tmpdir(), 'offthread-redis-'));
    for (let triesLeft = 5; ; triesLeft--) {
      const port = this.port ?? (await freePort());
      const flags = ['--bind', '127.0.0.1', '--port', port, '--dir', this.#directory, '--save', '', ...this.#flags];
      this.process = start('redis-server', flags.map(String));
      try {
        await this.process.printed(/Ready to accept connections/);
        this.port = port;
        return this;
      } catch (error) {
        // Another process may have taken the port in between.
        if (triesLeft === 0 || !/already in use/.test(error.message)) throw error;
      }
    }
  }

  /** Stops the process where it is. Its sockets stay open and answer nothing. */
  freeze() {
    this.process.kill('SIGSTOP');
  }

  thaw() {
    this.process.kill('SIGCONT');
  }

  async kill() {
    this.process?.kill('SIGKILL');
    await this.process?.ended;
  }

  async remove() {
    await this.kill();
    if (this.#directory) rmSync(this.#directory, { recursive: true, force: true });
  }
}
