import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import type { ThreadPoolOptions } from '../pool/options.js';
import { configureQueue } from './config.js';
import type { ServeOptions } from './serve.js';

export const HELP = `Usage: offthread serve --redis URL --queue NAME --module NAME=PATH [options]

Runs the calls that a RemoteExecutor has queued. Whoever can write to the Redis
can call every function that the modules export.

  --redis URL            redis[s]://[[user]:password@]host[:port][/db]
                         redis[s]+cluster://[[user]:password@]host:port,host:port
                         redis[s]+sentinel://[[user]:password@]host:port,host:port/
                           master[/db][?sentinelPassword=...]
                         Default: $OFFTHREAD_REDIS_URL, which keeps a password
                         out of the process list
  --queue NAME           the queue to take calls from
  --module NAME=PATH     serve a file or package under NAME; may be repeated
  --prefix TEXT          starts every key in Redis (default bull); on a
                         cluster it needs a hash tag, as in {math}
  --threads N            default: one for each usable core
  --concurrency N        async calls in flight on one thread (default 1)
  --setup PATH           a module whose setup() and teardown() run on each thread
  --grace MS             how long canceled work may go on (default 1000)
  --lock-duration MS     silence after which a server's calls go to another
                         (default 10000)
  --max-payload BYTES    for arguments, and for a result (default 16777216)
  --connect-timeout MS   for the first connection (default 5000)
  --reconnect-timeout MS a connection that is silent for a quarter of this is
                         replaced (default 20000)
  --close-timeout MS     how long running calls get after SIGTERM before they go
                         back to the queue (default: as long as they need)
  --verbose              log every call, not only those that fault
  -h, --help             show this text
  -v, --version          show the version

SIGTERM or SIGINT finishes running calls first; a second one hands them back.
Exit codes: 0 after a clean close, 1 if it could not run, 2 for a wrong command.
`;

export type Command =
  | { readonly name: 'help' | 'version' }
  | {
      readonly name: 'serve';
      readonly options: ServeOptions;
      readonly pool: ThreadPoolOptions;
      readonly closeTimeout: number | undefined;
      readonly isVerbose: boolean;
    };

const TEXT = { type: 'string' } as const;
const FLAGS = {
  redis: TEXT,
  queue: TEXT,
  module: { type: 'string', multiple: true },
  prefix: TEXT,
  threads: TEXT,
  concurrency: TEXT,
  setup: TEXT,
  grace: TEXT,
  'lock-duration': TEXT,
  'max-payload': TEXT,
  'connect-timeout': TEXT,
  'reconnect-timeout': TEXT,
  'close-timeout': TEXT,
  verbose: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

/** Throws for a wrong command. The message may quote an argument: pass it through `hideCredentials`. */
export function parseCommand(args: string[], environment: Record<string, string | undefined>): Command {
  const { values, positionals } = parseArgs({ args, options: FLAGS, allowPositionals: true });
  const [name, extra] = positionals;
  if (values.help || name === 'help') return { name: 'help' };
  if (values.version) return { name: 'version' };
  if (name === undefined) throw new Error("A command is needed. The only one is 'serve'.");
  if (name !== 'serve') throw new Error(`There is no command '${name}'. The only one is 'serve'.`);
  if (extra !== undefined) throw new Error(`'${extra}' follows no flag.`);

  const number = (flag: keyof typeof FLAGS, min: number): number | undefined => {
    const text = values[flag] as string | undefined;
    if (text === undefined) return undefined;
    if (/^\d{1,9}$/.test(text) && Number(text) >= min) return Number(text);
    throw new Error(`--${flag} must be a whole number from ${min} to 999999999, but is '${text}'.`);
  };
  const { redis: connection = environment.OFFTHREAD_REDIS_URL, queue, prefix, setup } = values;
  if (!connection) throw new Error('--redis URL is needed, or else OFFTHREAD_REDIS_URL.');
  if (!queue) throw new Error('--queue NAME is needed.');
  const options: ServeOptions = {
    connection,
    queue,
    prefix,
    modules: parseModules(values.module ?? []),
    lockDuration: number('lock-duration', 1),
    maxPayload: number('max-payload', 1),
    connectTimeout: number('connect-timeout', 1),
    reconnectTimeout: number('reconnect-timeout', 1),
  };
  configureQueue(options);
  const pool: ThreadPoolOptions = {
    threads: number('threads', 1),
    concurrency: number('concurrency', 1),
    grace: number('grace', 0),
    setup: setup === undefined ? undefined : locate(setup),
  };
  return { name, options, pool, closeTimeout: number('close-timeout', 0), isVerbose: values.verbose ?? false };
}

function parseModules(pairs: string[]): Record<string, string> {
  if (pairs.length === 0) throw new Error('--module NAME=PATH is needed, at least once.');
  const modules = new Map<string, string>();
  for (const pair of pairs) {
    const [, name, path] = /^([^=]+)=(.+)$/.exec(pair) ?? [];
    if (name === undefined) throw new Error(`--module takes NAME=PATH, such as primes=./primes.js, but got '${pair}'.`);
    if (modules.has(name)) throw new Error(`--module names '${name}' twice.`);
    modules.set(name, locate(path));
  }
  return Object.fromEntries(modules);
}

/** A path is taken from the working directory. Anything else is a URL or the name of a package. */
function locate(path: string): string {
  const exists = existsSync(path) || existsSync(path.replace(/js(x?)$/, 'ts$1'));
  const isFile = /^[^:]*\.[cm]?[jt]sx?$/.test(path) && (exists || !isInstalled(path));
  return isFile || isAbsolute(path) || /^\.\.?[\\/]/.test(path) ? resolve(path) : path;
}

/** A package's name may end as a file's does. */
function isInstalled(specifier: string): boolean {
  return [resolve('package.json'), import.meta.url].some((from) => {
    try {
      return Boolean(createRequire(from).resolve(specifier));
    } catch (error) {
      return (error as { code?: unknown }).code !== 'MODULE_NOT_FOUND';
    }
  });
}

/** For text that may quote a URL which was given in the wrong place. */
export function hideCredentials(text: string): string {
  return text.replace(/(rediss?(?:\+\w+)?:\/*|:\/\/)\S.*@/gi, '$1***@').replace(/(password=)[^\s&']+/gi, '$1***');
}
