// The records that are stored in Redis, as docs/remote-format.md gives them. Nothing read is trusted.
import { SerializationError } from '../errors.js';
import type { FinalStatus } from '../task/task.js';
import { FORMAT_VERSION } from '../wire/index.js';
import { DEFAULT_KEEP_MS, LONGEST_MS } from './options.js';
import { checkSize, sizeOf } from './payload.js';

/** The most signals, refs or progress callbacks in one call, counted separately. */
export const MAX_LIVE_ARGUMENTS = 1024;
export const MAX_NAME_LENGTH = 1024;
/** A caller renews its inbox while it has calls, so this is how long one outlives a caller that died. */
export const INBOX_MS = 120_000;

/** Where an outcome goes. */
export interface ReturnAddress {
  /** Names the caller's stream. */
  readonly inbox?: string;
  /** Milliseconds for which the outcome is stored. */
  readonly keep: number;
}

/** A job's data. */
export interface StoredCall extends ReturnAddress {
  readonly version: number;
  readonly module: string;
  readonly export: string;
  readonly each?: boolean;
  /** The context and the arguments. */
  readonly payload: string;
  /** For each signal argument, its reason if it had aborted at the call. */
  readonly signals?: readonly (string | null)[];
  /** Whether it has a `progress` argument. */
  readonly progress?: boolean;
  /** Milliseconds from the job's timestamp. */
  readonly timeout?: number;
}

/** What a caller has asked of a call since it was stored. */
export interface Requests {
  /** The reason, if the caller has given up. */
  readonly cancel?: string;
  readonly signals?: readonly (string | null)[];
}

/** The latest report of a `progress` argument: a number that rises with each, and the report's arguments. */
export type Report = readonly [serial: number, args: string];

export interface Outcome {
  readonly status: FinalStatus;
  /** The result, the error, or the reason. */
  readonly value: string;
  /** The signal argument whose own reason the function threw. */
  readonly signal?: number;
  readonly refs?: readonly (string | null)[];
  readonly reports?: readonly (Report | null)[];
}

type Fields = Record<string, unknown>;
type Test = (value: unknown) => boolean;

const isText: Test = (value) => typeof value === 'string';
const isName: Test = (value) => typeof value === 'string' && value.length <= MAX_NAME_LENGTH;
const isFlag: Test = (value) => typeof value === 'boolean';
const isAmount: Test = (value) => typeof value === 'number' && value >= 0;
const isKeep: Test = (value) => Number.isInteger(value) && isAmount(value) && (value as number) <= LONGEST_MS;
const isInbox: Test = (value) => typeof value === 'string' && /^[\w-]{1,64}$/.test(value);
const isStatus: Test = (value) => value === 'succeeded' || value === 'faulted' || value === 'canceled';
const isReport: Test = (value) => Array.isArray(value) && isAmount(value[0]) && isText(value[1]);

function optional(test: Test): Test {
  return (value) => value === undefined || test(value);
}

function optionalList(test: Test): Test {
  const isEntry: Test = (entry) => entry === null || test(entry);
  return optional((value) => Array.isArray(value) && value.length <= MAX_LIVE_ARGUMENTS && value.every(isEntry));
}

type Schema = readonly (readonly [field: string, test: Test])[];

const CALL: Schema = [
  ['module', isName],
  ['export', isName],
  ['each', optional(isFlag)],
  ['payload', isText],
  ['signals', optionalList(isText)],
  ['progress', optional(isFlag)],
  ['timeout', optional(isAmount)],
  ['inbox', optional(isInbox)],
  ['keep', isKeep],
];
const REQUESTS: Schema = [
  ['cancel', optional(isText)],
  ['signals', optionalList(isText)],
];
const UPDATE: Schema = [['reports', optionalList(isReport)]];
const OUTCOME: Schema = [
  ['status', isStatus],
  ['value', isText],
  ['signal', optional(isAmount)],
  ['refs', optionalList(isText)],
  ...UPDATE,
];

function check<T>(what: string, record: unknown, schema: Schema): T {
  const { version } = (record ?? {}) as Fields;
  if (typeof version !== 'number') {
    throw new SerializationError(`${what} is malformed: it has no format version. Keep the queue for offthread alone.`);
  }
  if (version !== FORMAT_VERSION) {
    throw new SerializationError(
      `${what} has format version ${version}, but this offthread reads version ${FORMAT_VERSION}. Upgrade it.`,
    );
  }
  for (const [field, test] of schema) {
    if (test((record as Fields)[field])) continue;
    throw new SerializationError(`${what} is malformed: its field '${field}' is missing or wrong.`);
  }
  return record as T;
}

/** Gives `undefined`, which no check accepts, for what is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function readCall(data: unknown, maxPayload: number): StoredCall {
  const call = check<StoredCall>('The job', data, CALL);
  checkSize('The arguments take', sizeOf(call.payload), maxPayload);
  return call;
}

/** Reads what it can of any job, so that even the caller of one that is refused hears why. */
export function readReturnAddress(data: unknown): ReturnAddress {
  const { inbox, keep } = (data ?? {}) as Fields;
  return {
    inbox: isInbox(inbox) ? (inbox as string) : undefined,
    keep: isKeep(keep) ? (keep as number) : DEFAULT_KEEP_MS,
  };
}

/** Requests are kept in the job's `progress` field. Other tools may write there too, and what they write is ignored. */
export function readRequests(record: unknown): Requests | undefined {
  if (typeof record !== 'object') return undefined;
  try {
    return check<Requests>('The request', record, REQUESTS);
  } catch {
    return undefined;
  }
}

export function readOutcome(text: string): Outcome {
  return check('The outcome', parseJson(text), OUTCOME);
}

export function readUpdate(text: string): Pick<Outcome, 'reports'> {
  return check('The progress report', parseJson(text), UPDATE);
}

export function writeRecord(record: Requests | Outcome | Pick<Outcome, 'reports'>): string {
  return JSON.stringify({ version: FORMAT_VERSION, ...record });
}
