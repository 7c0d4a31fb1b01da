/** The base of every error that offthread itself raises. `code` is stable; the message is for people. */
export class OffthreadError extends Error {
  readonly code: string = 'ERR_OFFTHREAD';
  override name = 'OffthreadError';
}

/** The thread that ran the call exited, threw outside any call, or ran out of memory. */
export class ThreadCrashedError extends OffthreadError {
  override readonly code = 'ERR_THREAD_CRASHED';
  override name = 'ThreadCrashedError';
}

/** A module, or the export that was called, could not be loaded. The real error is the `cause`. */
export class ModuleLoadError extends OffthreadError {
  override readonly code = 'ERR_MODULE_LOAD';
  override name = 'ModuleLoadError';
}

/** A value cannot cross to the other side. The message names its path. */
export class SerializationError extends OffthreadError {
  override readonly code = 'ERR_SERIALIZATION';
  override name = 'SerializationError';
}

/** The queue already holds as many calls as it may. */
export class QueueFullError extends OffthreadError {
  override readonly code = 'ERR_QUEUE_FULL';
  override name = 'QueueFullError';
}

/** The executor was closed before the call could finish. */
export class ClosedError extends OffthreadError {
  override readonly code = 'ERR_CLOSED';
  override name = 'ClosedError';
}

/** The wait could never end. */
export class DeadlockError extends OffthreadError {
  override readonly code = 'ERR_DEADLOCK';
  override name = 'DeadlockError';
}

/** The object's current state does not allow the operation. */
export class InvalidOperationError extends OffthreadError {
  override readonly code = 'ERR_INVALID_OPERATION';
  override name = 'InvalidOperationError';
}

/** This runtime or executor cannot do what was asked. */
export class NotSupportedError extends OffthreadError {
  override readonly code = 'ERR_NOT_SUPPORTED';
  override name = 'NotSupportedError';
}
