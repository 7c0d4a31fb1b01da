import type { FinalStatus } from '../task/task.js';
import { writeRecord } from './format.js';
import { summarize, writeThrown } from './payload.js';

/** How one run of a call ended. */
export interface Ending {
  readonly status: FinalStatus;
  /** The record to store. */
  readonly outcome: string;
  /** Of the error. */
  readonly summary?: string;
  /** Whether another attempt could end otherwise. */
  readonly mayRetry?: boolean;
}

/** An ending that the function had no part in. */
export function ending(status: 'faulted' | 'canceled', error: unknown, mayRetry = false): Ending {
  return { status, outcome: writeRecord({ status, value: writeThrown(error) }), summary: summarize(error), mayRetry };
}
