import { AsyncLocal } from 'offthread';
import { nthPrime } from './primes.js';

const requestId = new AsyncLocal<number>('requestId');

export function handle(n: number, signal: AbortSignal): string {
  console.log(`request ${requestId.value}: started`);
  try {
    return `request ${requestId.value}: prime ${nthPrime(n, signal)}`;
  } finally {
    console.log(`request ${requestId.value}: ${signal.aborted ? 'canceled' : 'done'}`);
  }
}
