// The module that the soak's servers serve. Each function first writes its call's number to the ledger.
import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const ledger = process.env.SOAK_LEDGER;
const record = (number) => appendFileSync(ledger, `${number}\n`);

export function echo(number, value) {
  record(number);
  return value;
}

export async function slowEcho(number, value, ms, report) {
  record(number);
  await sleep(ms);
  report?.(number);
  return value;
}

export function fail(number) {
  record(number);
  throw new RangeError(`call ${number}`);
}

export function failOnce(number) {
  const mark = `${ledger}.${number}`;
  if (existsSync(mark)) return echo(number, number);
  writeFileSync(mark, '');
  throw new Error('the first attempt');
}

export async function untilAborted(number, signal) {
  record(number);
  await sleep(2 ** 30, undefined, { signal }).catch(() => {});
  return signal.reason;
}
