import { nthPrime } from './primes.js';

export function runJob(n: number, signal: AbortSignal, onStart: () => void): number {
  onStart();
  return nthPrime(n, signal);
}
