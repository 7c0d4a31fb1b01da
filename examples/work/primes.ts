export function nthPrime(n: number, signal?: AbortSignal): number {
  let candidate = 1;
  for (let found = 0; found < n;) {
    signal?.throwIfAborted();
    if (isPrime(++candidate)) found++;
  }
  return candidate;
}

export function printNthPrime(n: number): void {
  console.log(`fire and forget: ${nthPrime(n)}`);
}

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return true;
}
