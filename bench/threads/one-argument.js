// For the pools that pass a function a single argument.
import { chain as chainHashes, compute as computeSteps, hash as hashBlocks } from './hash.js';

export const add = ([a, b]) => a + b;
export const echo = (value) => value;
export const echoJson = (text) => JSON.stringify(JSON.parse(text));
export const hash = ([seed, blocks]) => hashBlocks(seed, blocks);
export const chain = ([seed, count]) => chainHashes(seed, count);
export const compute = ([seed, steps]) => computeSteps(seed, steps);
