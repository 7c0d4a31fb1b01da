import * as ours from '../errors.js';
import type { Properties } from './format.js';

let prototypes: Map<string, object> | undefined;

/** The prototypes of the error classes that cross unregistered, by the name that the bytes give them. */
export function errorPrototypes(): Map<string, object> {
  if (prototypes !== undefined) return prototypes;
  const found = new Map<string, object>();
  const add = (holder: object | undefined, names: string[]): void => {
    for (const name of names) {
      const Class = (holder as Properties | undefined)?.[name];
      if (typeof Class === 'function') found.set(name, Class.prototype);
    }
  };
  const named = (prefixes: string): string[] => prefixes.split(' ').map((prefix) => `${prefix}Error`);
  add(globalThis, named(' Eval Range Reference Syntax Type URI Aggregate Suppressed'));
  add(globalThis.WebAssembly, named('Compile Link Runtime'));
  add(ours, Object.keys(ours));
  return (prototypes = found);
}
