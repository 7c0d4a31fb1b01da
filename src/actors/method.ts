import { ModuleLoadError } from '../errors.js';
import { moduleLabel } from '../platform/index.js';
import type { ActorConstructor, Instance } from './actor.js';
import { CREATE, DISPOSE } from './created.js';

/** What a call to an actor invokes. */
export interface Method {
  readonly Class: ActorConstructor;
  readonly className: string;
  readonly name: string;
}

export type Methods = Instance & Record<string, (...args: unknown[]) => unknown>;

const RESERVED = ['constructor', 'activate', 'deactivate'];

/** `path` is `Class.method`. Throws unless the module has that class, and the class that method. */
export function findMethod(module: object, specifier: string, path: string): Method {
  const dot = path.indexOf('.');
  const [className, name] = [path.slice(0, dot), path.slice(dot + 1)];
  const exports = module as Record<string, unknown>;
  const Class = Object.hasOwn(module, className) ? exports[className] : className === 'default' ? module : undefined;
  if (!isClass(Class)) {
    const cause = new TypeError(`The module '${moduleLabel(specifier)}' exports no class '${className}'.`);
    const classes = Object.keys(module).filter((key) => isClass(exports[key]));
    throw new ModuleLoadError(`${cause.message} Its classes are: ${list(classes)}.`, { cause });
  }
  const methods = methodsOf(Class);
  if (methods.includes(name) || name === CREATE || name === DISPOSE) return { Class, className, name };
  const problem = RESERVED.includes(name)
    ? `${path} is run by the actor system, and cannot be called.`
    : `${className} has no method '${name}'. Fields and accessors cannot be called.`;
  throw new TypeError(`${problem} Its methods are: ${list(methods)}.`);
}

function isClass(value: unknown): value is ActorConstructor {
  return typeof value === 'function' && (value.prototype as object | undefined)?.constructor === value;
}

/** Those of its base classes too, but not of `Object`. */
function methodsOf(Class: ActorConstructor): string[] {
  const isMethod = new Map<string, boolean>();
  let prototype = Class.prototype as object | null;
  for (; prototype !== null && prototype !== Object.prototype; prototype = Object.getPrototypeOf(prototype) as object) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if (!isMethod.has(name)) isMethod.set(name, typeof value === 'function' && !RESERVED.includes(name));
    }
  }
  return [...isMethod.keys()].filter((name) => isMethod.get(name));
}

function list(names: string[]): string {
  return names.slice(0, 20).join(', ') + (names.length > 20 ? ', …' : '') || 'none';
}
