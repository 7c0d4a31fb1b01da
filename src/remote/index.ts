import { checkPeers } from './peers.js';

export { CallLostError, ConnectionError } from './errors.js';
export { RemoteExecutor } from './executor.js';
export type { DeliveryOptions, QueueOptions, RemoteCallOptions, RemoteExecutorOptions } from './options.js';
export { serve, type LogLevel, type ServeOptions, type Server } from './serve.js';
export type { RemoteBound, RemoteFunction, RemoteHandle, RemoteTask } from './task.js';

// A missing peer is reported at the import, not at the first call.
checkPeers();
