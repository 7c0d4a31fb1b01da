import * as ours from '../errors.js';
import type { Properties } from './format.js';
import { errorNames, GLOBAL_ERRORS, globalClasses } from './global-classes.js';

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
  add(globalClasses, GLOBAL_ERRORS);
  add(globalThis.WebAssembly, errorNames('Compile Link Runtime'));
  add(ours, Object.keys(ours));
  return (prototypes = found);
}
