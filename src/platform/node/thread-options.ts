import { show } from '../../options.js';
import type { Environment, ThreadOptions } from '../types.js';
import { builtin } from './builtin.js';

/** Throws for a bad option, or one that cannot take effect. Returns a copy that later changes do not reach. */
export function checkThreadOptions(options: ThreadOptions): ThreadOptions {
  const { env, execArgv, argv, worker } = options;
  for (const name of ['resourceLimits', 'env', 'execArgv', 'argv'] as const) {
    if (worker && options[name] !== undefined) {
      throw new TypeError(
        `${name} cannot reach a thread that worker starts. Pass it to new Worker, or let worker be the entry's URL.`,
      );
    }
  }
  for (const name of ['stdout', 'stderr'] as const) {
    const stream = options[name];
    if (stream !== undefined && typeof stream?.write !== 'function') {
      throw new TypeError(`${name} must be a Writable, but is ${show(stream)}.`);
    }
  }
  const isAsGiven = env === undefined || typeof env === 'function' || env === builtin('node:worker_threads').SHARE_ENV;
  return {
    ...options,
    env: isAsGiven ? env : checkEnvironment('env', env),
    execArgv: checkStrings('execArgv', execArgv),
    argv: checkStrings('argv', argv),
  };
}

/** The whole environment of the thread with this index. If that is the default or `SHARE_ENV`, `env` itself. */
export function environmentOf({ env }: ThreadOptions, poolIndex: number): Record<string, string> | symbol | undefined {
  if (env === undefined || typeof env === 'symbol') return env;
  const changes = typeof env === 'function' ? checkEnvironment(`env(${poolIndex})`, env(poolIndex)) : env;
  const entries = Object.entries({ ...process.env, ...changes }).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries.map(([name, value]) => [name, String(value)]));
}

function checkEnvironment(name: string, env: unknown): Environment {
  if (typeof env !== 'object' || env === null || Array.isArray(env) || env instanceof Promise) {
    throw new TypeError(
      `${name} must be an object of variables, but is ${env instanceof Promise ? 'a promise' : show(env)}.`,
    );
  }
  for (const [variable, value] of Object.entries(env)) {
    if (!['string', 'number', 'boolean', 'undefined'].includes(typeof value)) {
      throw new TypeError(`${name}.${variable} must be a string, but is ${show(value)}.`);
    }
  }
  return { ...env };
}

function checkStrings(name: string, list: readonly unknown[] | undefined): string[] | undefined {
  if (list === undefined) return undefined;
  if (!Array.isArray(list)) throw new TypeError(`${name} must be an array of strings, but is ${show(list)}.`);
  return Array.from(list, (item: unknown, index) => {
    if (typeof item === 'string' || typeof item === 'number') return String(item);
    throw new TypeError(`${name}[${index}] must be a string, but is ${show(item)}.`);
  });
}
