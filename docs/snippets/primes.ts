export function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) {
    if (n % divisor === 0) return false;
  }
  return n >= 2;
}

export function nthPrime(n: number, signal?: AbortSignal, report?: (done: number) => void): number {
  let candidate = 1;
  for (let found = 0; found < n;) {
    if (!isPrime(++candidate)) continue;
    signal?.throwIfAborted();
    if (++found % 1000 === 0) report?.(found);
  }
  return candidate;
}
