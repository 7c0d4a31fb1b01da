// For the pools that pass a function a single argument.
import { hash as hashBlocks } from './hash.js';

export const add = ([a, b]) => a + b;
export const echo = (value) => value;
export const echoJson = (text) => JSON.stringify(JSON.parse(text));
export const hash = ([seed, blocks]) => hashBlocks(seed, blocks);
