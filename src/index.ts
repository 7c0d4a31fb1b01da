export * from './errors.js';
export type { ContextStorage, Environment, OutputSink, ResourceLimits, WorkerLike } from './platform/index.js';
export { AsyncLocal } from './context/async-local.js';
export { Task } from './task-statics.js';
export { TaskCompletionSource } from './task/completion-source.js';
export type { ContinueOptions } from './task/continue-with.js';
export type { HedgeOptions } from './task/hedge.js';
export type { TaskScope } from './task/scope.js';
export type { SignalOptions } from './task/signal.js';
// `Task` is an alias of the class, and tsc can write an inferred type into a user's .d.ts only by the class's own export.
export type { FinalStatus, Settled, Task as TaskInstance, TaskStatus } from './task/task.js';
export type { WaitOptions } from './task/wait.js';
export type { Completed } from './task/when-any.js';
export type { ClassCodec } from './wire/class-codec.js';
export { constant } from './wire/constant.js';
export { registerClass } from './wire/register-class.js';
export { transfer } from './wire/transfer.js';
export { AutoResetEvent, CountdownEvent, ManualResetEvent, Mutex, Semaphore, WaitHandle } from './sync/index.js';
export type { MutexGuard } from './sync/index.js';
export { observer, type Observer } from './live/observer.js';
export { post, progress } from './live/post.js';
export { out, ref, type Ref } from './live/ref.js';
export type {
  Bound,
  BoundFunction,
  CallOptions,
  CallTask,
  Executor,
  StreamTask,
  UntypedModule,
} from './pool/executor.js';
export { InlineExecutor } from './pool/inline-executor.js';
export type { Percentiles, PoolStats } from './pool/metrics.js';
export type { CloseOptions, ThreadPoolOptions } from './pool/options.js';
export { ThreadPool } from './thread-pool.js';
export { Parallel, type ParallelOptions } from './parallel/parallel.js';
export { ActorSystem } from './actors/actor-system.js';
export type { ActorSystemOptions } from './actors/options.js';
export type { ActorKey } from './actors/protocol.js';
export type {
  ActorCallOptions,
  ActorClass,
  ActorFactory,
  ActorRef,
  BoundActors,
  CreatedActorRef,
  UntypedActors,
} from './actors/types.js';
