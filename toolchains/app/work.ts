import { isMainThread } from 'node:worker_threads';
import { DeadlockError, ThreadPool, transfer, type ManualResetEvent, type Ref } from 'offthread';
import { Point, QuotaError, user } from './shared.js';
import { Color, state } from './sibling.js';
import { where } from './where.js';

type Unused = {
  linesThatCompilersDrop: true;
  soThatOnlyASourceMapFindsTheThrow: true;
};

export function fail(_?: Unused): never {
  throw new RangeError('out of range'); // Line 13, which checks.ts looks for.
}

export const describe = (a: number, b: number) => ({ sum: a + b, green: Color.Green, isMainThread });
export const echo = <T>(value: T): T => value;
export const applyTwice = (fn: (n: number) => number): number => fn(fn(1));
export const greet = (): string => `hello ${user.value}`;
export const measure = (point: Point): [number, Point] => [point.length(), new Point()];
export const log = (text: string): void => console.log(text);
export const exit = (): never => process.exit(3);

export function spin(signal: AbortSignal, onStart: () => void): never {
  onStart();
  for (;;) signal.throwIfAborted();
}

export function* count(to: number): Generator<number> {
  for (let n = 1; n <= to; n++) yield n;
}

export function increment(counter: Ref<number>): void {
  counter.value++;
}

export function failWith(kind: 'own' | 'library'): never {
  throw kind === 'own' ? new QuotaError('over', { cause: 7 }) : new DeadlockError('stuck');
}

let given: ArrayBuffer;
export const give = (): ArrayBuffer => transfer((given = new ArrayBuffer(8)), [given]);
export const givenLength = (): number => given.byteLength;

export function relay(from: ManualResetEvent, to: ManualResetEvent): void {
  from.waitSync();
  to.set();
}

export class Counter {
  #count = 0;
  add(amount: number): number {
    return (this.#count += amount);
  }
}

const bind = (name: string) => ThreadPool.current.bind(where(name));

export const factorial = (n: number): number =>
  n < 2
    ? 1
    : n *
      Number(
        bind('work')
          .factorial(n - 1)
          .resultSync(),
      );
export const greetNested = async (): Promise<unknown> => bind('work').greet();

export function askOther(): { marks: unknown; expected: number } {
  const expected = ++state.marks;
  return { marks: bind('other').marks().resultSync(), expected };
}
