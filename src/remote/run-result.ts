import type { FinalStatus } from '../task/task.js';
import { writeRecord } from './format.js';
import { summarize, writeThrown } from './payload.js';

/** How one run of a call ended. */
export interface RunResult {
  readonly status: FinalStatus;
  /** The record to store. */
  readonly outcome: string;
  /** One line about the error, for logs. */
  readonly summary?: string;
  /** Whether another attempt could end otherwise. */
  readonly mayRetry?: boolean;
}

/** The result of a run that failed outside the function: a malformed job, a crashed thread, a timeout. */
export function errorResult(status: 'faulted' | 'canceled', error: unknown, mayRetry = false): RunResult {
  return { status, outcome: writeRecord({ status, value: writeThrown(error) }), summary: summarize(error), mayRetry };
}
