import { OffthreadError } from '../errors.js';

/** Redis could not be reached in time, or refused a command. A call that it had accepted is still stored. */
export class ConnectionError extends OffthreadError {
  override readonly code = 'ERR_CONNECTION';
  override name = 'ConnectionError';
}

/** Redis holds neither the call nor its outcome: its job was removed, its outcome expired, or the id is wrong. */
export class CallLostError extends OffthreadError {
  override readonly code = 'ERR_CALL_LOST';
  override name = 'CallLostError';
}
