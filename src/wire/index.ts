export { cloneArgs, cloneThrown, cloneValue, snapshot } from './clone.js';
export { Decoder } from './decoder.js';
export { Encoder } from './encoder.js';
export { FORMAT_VERSION, MAX_WHOLE_DEPTH, type LiveReader, type LiveWriter } from './format.js';
export { malformed, Refusal } from './refusal.js';
export { registerClass, registerReviver } from './registry.js';
export { SlicedValue } from './sliced-value.js';
export { transfer } from './transfer.js';
