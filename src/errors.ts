// A bundle's thread holds two copies of these classes, which a minifier may have renamed. So each sets its own name,
// and the encoder and `instanceof` go by that.

/** The base of every error that offthread itself raises. `code` is stable; the message is for people. */
export class OffthreadError extends Error {
  /** @internal */
  static override readonly name: string = 'OffthreadError';
  readonly code: string = 'ERR_OFFTHREAD';
  override name = 'OffthreadError';

  /** @internal */
  static override [Symbol.hasInstance](value: unknown): boolean {
    for (let link = Object.getPrototypeOf(Object(value)); link; link = Object.getPrototypeOf(link)) {
      if (link === this.prototype || (givenName(this) && givenName(link.constructor) === this.name)) return true;
    }
    return false;
  }
}

/** The name of a class that sets its own, as those of this file do. */
function givenName(Class: unknown): string | undefined {
  const descriptor = Object.getOwnPropertyDescriptor(Object(Class), 'name');
  return descriptor?.enumerable ? descriptor.value : undefined;
}

/** The thread that ran the call exited, threw outside any call, or ran out of memory. */
export class ThreadCrashedError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'ThreadCrashedError';
  override readonly code = 'ERR_THREAD_CRASHED';
  override name = 'ThreadCrashedError';
}

/** A module, or the export that was called, could not be loaded. The real error is the `cause`. */
export class ModuleLoadError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'ModuleLoadError';
  override readonly code = 'ERR_MODULE_LOAD';
  override name = 'ModuleLoadError';
}

/** A value cannot cross to the other side. The message names its path. */
export class SerializationError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'SerializationError';
  override readonly code = 'ERR_SERIALIZATION';
  override name = 'SerializationError';
}

/** The queue already holds as many calls as it may. */
export class QueueFullError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'QueueFullError';
  override readonly code = 'ERR_QUEUE_FULL';
  override name = 'QueueFullError';
}

/** The executor was closed before the call could finish. */
export class ClosedError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'ClosedError';
  override readonly code = 'ERR_CLOSED';
  override name = 'ClosedError';
}

/** The wait could never end. */
export class DeadlockError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'DeadlockError';
  override readonly code = 'ERR_DEADLOCK';
  override name = 'DeadlockError';
}

/** The object's current state does not allow the operation. */
export class InvalidOperationError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'InvalidOperationError';
  override readonly code = 'ERR_INVALID_OPERATION';
  override name = 'InvalidOperationError';
}

/** This runtime or executor cannot do what was asked. */
export class NotSupportedError extends OffthreadError {
  /** @internal */
  static override readonly name: string = 'NotSupportedError';
  override readonly code = 'ERR_NOT_SUPPORTED';
  override name = 'NotSupportedError';
}
