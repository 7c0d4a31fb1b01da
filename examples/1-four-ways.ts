// One slow call, ended four ways, and once not at all.
import { ThreadPool } from 'offthread';
import { delegate } from 'offthread/classic';

const primes = ThreadPool.current.bind(() => import('./work/primes.js'));
const nthPrime = delegate(primes.nthPrime);

const blocked = nthPrime.beginInvoke([20_000]);
console.log(`block: ${nthPrime.endInvoke(blocked)}`);

const polled = nthPrime.beginInvoke([20_000]);
let polls = 1;
while (!polled.isCompleted) polls++;
console.log(`poll: ${nthPrime.endInvoke(polled)} after ${polls} polls`);

const awaited = nthPrime.beginInvoke([20_000]);
awaited.asyncWaitHandle.waitSync();
console.log(`wait handle: ${nthPrime.endInvoke(awaited)}`);

nthPrime.beginInvoke(
  [20_000],
  (result) => {
    console.log(`${result.asyncState}: ${nthPrime.endInvoke(result)}`);
    // Nobody waits for this one. It keeps the process alive until it is done, and leaves nothing to clean up.
    primes.printNthPrime(20_000);
  },
  'callback',
);
