export { cloneArgs, cloneThrown, cloneValue } from './clone.js';
export { Decoder } from './decoder.js';
export { Encoder } from './encoder.js';
export { FORMAT_VERSION, type LiveReader, type LiveWriter } from './format.js';
export { Refusal } from './refusal.js';
export { registerClass, registerReviver } from './registry.js';
export { transfer } from './transfer.js';
