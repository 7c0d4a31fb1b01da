export type { MutexGuard } from './guard.js';
export { AutoResetEvent, CountdownEvent, ManualResetEvent, Mutex, registerWaitHandles, Semaphore } from './handles.js';
export { WaitHandle } from './wait-handle.js';
