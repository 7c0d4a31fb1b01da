export { toAsyncResult, type AsyncCallback, AsyncResult } from './async-result.js';
export {
  BackgroundWorker,
  type CompletedEvent,
  type ProgressChangedEvent,
  type WorkContext,
} from './background-worker.js';
export { delegate, type Delegate } from './delegate.js';
export { fromAsync } from './from-async.js';
export { fromEvent, type FromEventOptions } from './from-event.js';
