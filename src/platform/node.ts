export * from './node/async-context.js';
export * from './node/cores.js';
export * from './node/diagnostics.js';
export * from './node/event-loop.js';
export * from './node/modules.js';
export * from './node/ports.js';
export * from './node/this-thread.js';
export * from './node/threads.js';
