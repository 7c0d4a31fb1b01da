// What every call did, in shared memory that the library knows nothing of. Each call has a ticket: a serial number.
import { writeSync } from 'node:fs';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';
import { openSharedFile } from './shared-file.js';

/** Far more than a round has tickets, so a straggler from the last round cannot touch this one's entries. */
const ENTRIES = 1 << 18;
export const KEYS = 5;
const HEAD_WORDS = 8 + KEYS;
const MOST_REPORTED = 20;

if (isMainThread) setEnvironmentData('soak', new SharedArrayBuffer(HEAD_WORDS * 4 + ENTRIES * 3));
const buffer = getEnvironmentData('soak');
const column = (index) => new Uint8Array(buffer, HEAD_WORDS * 4 + index * ENTRIES, ENTRIES);
const [runs, settles, kinds] = [0, 1, 2].map(column);
const at = (ticket) => ticket % ENTRIES;

export const head = new Int32Array(buffer, 0, HEAD_WORDS);
/**
 * `First` and `Next` bound the round's tickets. `Inside` is the ticket of the call that holds the mutex. Calls with
 * tickets up to `Closed` have had their pool closed. From `LastOfKey` on, each key has the newest of its calls to start.
 */
export const Word = { Violations: 0, Progress: 1, First: 2, Next: 3, Inside: 4, Closed: 5, LastOfKey: 8 };

export const onProcesses = process.env.OFFTHREAD_TRANSPORT === 'processes';
export const hasSharedMemory = process.env.OFFTHREAD_TRANSPORT !== 'messages' && !onProcesses;

const file = onProcesses ? openSharedFile() : undefined;
const share = (array, offset) => ({
  load: (index) => (file ? file.load(offset + index) : Atomics.load(array, index)),
  store: (index, value) => (file ? file.store(offset + index, value) : Atomics.store(array, index, value)),
  add: (index, amount) => (file ? file.add(offset + index, amount) : Atomics.add(array, index, amount)),
});
/** For `Violations` and `Closed`, which a child process must see too. */
export const sharedHead = share(head, 0);
const sharedRuns = share(runs, HEAD_WORDS);

/** What the call with this ticket must return, and no other call does. */
export const answer = (ticket) => Math.imul(ticket, 0x9e3779b1);

export const runsOf = (ticket) => sharedRuns.load(at(ticket));
export const settlesOf = (ticket) => Atomics.load(settles, at(ticket));
/** 0 for a call that the main thread does not make itself. */
export const kindOf = (ticket) => kinds[at(ticket)];

export function issue(kind) {
  const ticket = head[Word.Next]++;
  sharedRuns.store(at(ticket), 0);
  settles[at(ticket)] = 0;
  kinds[at(ticket)] = kind;
  return ticket;
}

/** For a call that the main thread makes under a later ticket than the one that was issued for it. */
export function relabel(from, to) {
  [kinds[at(from)], kinds[at(to)]] = [0, kindOf(from)];
}

/** The first thing that every function does. Returns its answer. */
export function begin(ticket) {
  if (sharedRuns.add(at(ticket), 1) > 0) violation(ticket, 'ran twice');
  return answer(ticket);
}

export function noteSettled(ticket) {
  if (Atomics.add(settles, at(ticket), 1) > 0) violation(ticket, 'settled twice');
  head[Word.Progress]++;
}

export function checkAnswer(ticket, value) {
  if (value !== answer(ticket)) violation(ticket, `got a wrong result: ${value}`);
  else if (runsOf(ticket) === 0) violation(ticket, 'succeeded without running');
}

export const isThrown = (ticket, error, rules) =>
  rules.throws && error instanceof RangeError && error.answer === answer(ticket);

export const isGivenUp = (error, reason, rules) =>
  rules.mayCancel && (error === reason || error.name === 'TimeoutError');

/** A death may cost only the calls that had started. */
export function checkCrash(ticket, error) {
  if (runsOf(ticket) === 0) violation(ticket, `was lost before it started: ${error.message}`);
}

/** Written at once, as this thread may be about to die. */
export function violation(ticket, what) {
  if (sharedHead.add(Word.Violations, 1) >= MOST_REPORTED) return;
  writeSync(2, `VIOLATION: ${ticket === undefined ? '' : `call ${ticket} `}${what}\n`);
}

/** The round's unsettled calls, by kind and by whether they have started. */
export function describePending(names) {
  const groups = new Map();
  for (let ticket = head[Word.First]; ticket < head[Word.Next]; ticket++) {
    if (kindOf(ticket) === 0 || settlesOf(ticket) > 0) continue;
    const key = `${names[kindOf(ticket)]}, ${runsOf(ticket) ? 'started' : 'not started'}`;
    groups.set(key, { first: groups.get(key)?.first ?? ticket, count: (groups.get(key)?.count ?? 0) + 1 });
  }
  return [...groups].map(([key, { first, count }]) => `  pending: ${count} ${key}, from call ${first}\n`).join('');
}
