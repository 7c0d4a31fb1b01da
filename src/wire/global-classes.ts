import { VIEWS, type Properties } from './format.js';

export const errorNames = (prefixes: string): string[] => prefixes.split(' ').map((prefix) => `${prefix}Error`);

export const GLOBAL_ERRORS = /* @__PURE__ */ errorNames(' Eval Range Reference Syntax Type URI Aggregate Suppressed');

/** The built-in classes that the bytes give by name. They are read once, as a call may replace a global. */
export const globalClasses: Properties = /* @__PURE__ */ (() =>
  Object.fromEntries([...VIEWS, ...GLOBAL_ERRORS].map((name) => [name, Reflect.get(globalThis, name)])))();
