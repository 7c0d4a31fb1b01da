// The offthread command.
import { createRequire } from 'node:module';
import { ThreadPool } from '../thread-pool.js';
import { HELP, hideCredentials, parseCommand, type Command } from './command-line.js';
import { serve, type LogLevel, type Server } from './serve.js';

/** `teardown` gets at least this long, even after a second signal or with `--close-timeout 0`. */
const TEARDOWN_MS = 1000;
const EXIT_MS = 2000;

async function main(): Promise<number> {
  let command: Command;
  let pool: ThreadPool;
  try {
    command = parseCommand(process.argv.slice(2), process.env);
    if (command.name !== 'serve') {
      const { version } = createRequire(import.meta.url)('../package.json') as { version: string };
      process.stdout.write(command.name === 'help' ? HELP : `${version}\n`);
      return 0;
    }
    pool = new ThreadPool(command.pool);
  } catch (error) {
    // parseArgs goes on to explain positional arguments, of which there are none to pass.
    const message = (error as Error).message.replace(/ To specify a positional.*/s, '');
    console.error(`offthread: ${hideCredentials(message)}\nSee offthread --help.`);
    return 2;
  }

  const { options, closeTimeout, isVerbose } = command;
  const log = (level: LogLevel, message: string): void => {
    if (level === 'debug' && !isVerbose) return;
    const stream = level === 'warn' || level === 'error' ? process.stderr : process.stdout;
    stream.write(`${new Date().toISOString()} ${level.padEnd(5)} ${message}\n`);
  };
  // A closed pipe is no reason to drop running calls.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

  const closeNow = async (server: Server): Promise<void> => {
    await server.close({ timeout: 0 });
    await pool.close({ timeout: TEARDOWN_MS });
  };
  let server: Server | undefined;
  let signals = 0;
  const signaled = new Promise<void>((resolve) => {
    const onSignal = (): void => {
      // Before it serves, there is nothing to finish.
      if (server === undefined) process.exit(0);
      if (++signals === 1) resolve();
      else if (signals === 2) closeNow(server).catch(() => {});
      else process.exit(1);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
  try {
    server = await serve({ ...options, pool, log });
    await signaled;
    await server.close({ timeout: closeTimeout });
    await pool.close({ timeout: Math.max(closeTimeout ?? Infinity, TEARDOWN_MS) });
    return 0;
  } catch (error) {
    console.error(`offthread: ${(error as Error).message.replace(/rediss?(\+\w+)?:\S+/g, hideCredentials)}`);
    await pool.close({ timeout: 0 }).catch(() => {});
    return 1;
  }
}

void main().then((code) => {
  process.exitCode = code;
  // Output gets time to drain, but a socket that a library has left open must not defeat SIGTERM.
  setTimeout(() => process.exit(), EXIT_MS).unref();
});
