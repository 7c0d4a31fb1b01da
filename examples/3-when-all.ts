// Thirty slow services, asked at once and summed. A task is a promise, so a retry library needs no adapter.
import { handleAll, retry } from 'cockatiel';
import { Task, ThreadPool } from 'offthread';

await using pool = new ThreadPool({ threads: 1, concurrency: 30 });
const { quote } = pool.bind(() => import('./work/services.js'));
// A timeout counts from the call, so the thread starts and loads the module first.
await quote(0, 0, AbortSignal.timeout(30_000));

const policy = retry(handleAll, { maxAttempts: 3 });
policy.onRetry((failure) => 'error' in failure && console.log(`retrying after ${failure.error}`));

const services = Array.from({ length: 30 }, (_, index) => index + 1);
const quotes = await Task.whenAll(
  services.map((service) =>
    policy.execute(({ attempt, signal }) => quote.with({ timeout: 1000 })(service, attempt, signal)),
  ),
);
console.log(`sum of ${quotes.length} services: ${quotes.reduce((sum, each) => sum + each)}`);
