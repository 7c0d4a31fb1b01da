// What a server calls on its pool. Arguments are decoded and outcomes encoded here, after the served module has
// loaded: its registerClass calls are then all that is needed, and the main thread stays free to renew locks.
import { runInContext } from '../context/flow.js';
import { NotSupportedError } from '../errors.js';
import { isThenable } from '../live/callback.js';
import { isGenerator } from '../live/iterable.js';
import { Callable } from '../target/callable.js';
import { loadFailure, Modules } from '../target/modules.js';
import { isCancellation } from '../task/abort.js';
import { Borrowed, type Reporter } from './borrowed.js';
import { ending, type Ending } from './ending.js';
import { writeRecord, type Outcome } from './format.js';
import { LARGEST_PAYLOAD } from './options.js';
import { readArguments, summarize, writeThrown, writeValue } from './payload.js';

export interface Order {
  /** From the server's own list. */
  readonly specifier: string;
  readonly module: string;
  readonly name: string;
  readonly each: boolean;
  readonly payload: string;
  /** Counts the times that the job has been started. */
  readonly run: number;
  readonly maxPayload: number;
}

const modules = new Modules();
/** The same modules under the names that callers know, which are the ones an error should give. */
const served = new Modules();

export async function load(specifier: string): Promise<void> {
  await modules.load(specifier);
}

/** Whatever the function does is in the `Ending`. An error from here is the pool's, or the module's as it loads. */
export function run(order: Order, reporter?: Reporter, ...signals: AbortSignal[]): Ending | Promise<Ending> {
  const exports = modules.get(order.specifier);
  if (exports !== undefined) return start(order, exports, new Borrowed(signals, reporter, order.run, order.maxPayload));
  return modules.load(order.specifier).then(
    () => run(order, reporter, ...signals),
    (error: Error) => Promise.reject(loadFailure(order.module, error.cause)),
  );
}

function start(order: Order, exports: object, live: Borrowed): Ending | Promise<Ending> {
  let call: () => unknown;
  try {
    served.provide(order.module, exports);
    const callable = new Callable({ module: order.module, name: order.name, each: order.each });
    const fn = callable.resolve(served, false) as (...args: unknown[]) => unknown;
    const { context, args } = readArguments(order.payload, live);
    call = () => runInContext(context, () => fn.apply(exports, args));
  } catch (error) {
    return ending('faulted', error);
  }
  // How large the results of a chunk are is known only once its items have run, and those must not be wasted.
  const limit = order.each ? LARGEST_PAYLOAD : order.maxPayload;
  const onReturn = (result: unknown): Ending => end(live, limit, false, result);
  const onThrow = (error: unknown): Ending => end(live, limit, true, error);
  try {
    const result = call();
    return isThenable(result) ? Promise.resolve(result).then(onReturn).catch(onThrow) : onReturn(result);
  } catch (error) {
    return onThrow(error);
  }
}

function end(live: Borrowed, limit: number, hasThrown: boolean, value: unknown): Ending {
  let failure = hasThrown ? { error: value } : undefined;
  const refs = live.close((error) => (failure ??= { error }));
  const { reports, signals } = live;
  if (failure === undefined) {
    try {
      if (isGenerator(value)) {
        throw new NotSupportedError('A generator cannot cross machines. Return an array, or report with progress(fn).');
      }
      const result = writeValue(value, 'result', limit);
      return { status: 'succeeded', outcome: writeRecord({ status: 'succeeded', value: result, refs, reports }) };
    } catch (error) {
      failure = { error };
    }
  }
  const { error } = failure;
  const status = signals.some((signal) => isCancellation(error, signal)) ? 'canceled' : 'faulted';
  const signal = signals.findIndex(({ aborted, reason }) => aborted && reason === error);
  const outcome: Outcome = { status, value: writeThrown(error, limit), refs, reports, ...(signal >= 0 && { signal }) };
  return { status, outcome: writeRecord(outcome), summary: summarize(error), mayRetry: hasThrown };
}
