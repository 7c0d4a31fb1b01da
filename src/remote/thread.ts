// What a server calls on its pool. Arguments are decoded and outcomes encoded here, after the served module has
// loaded: its registerClass calls are then all that is needed, and the main thread stays free to renew locks.
import { runInContext } from '../context/flow.js';
import { NotSupportedError } from '../errors.js';
import { isGenerator } from '../live/iterable.js';
import { Callable } from '../target/callable.js';
import { loadFailure, Modules } from '../target/modules.js';
import { isCancellation } from '../task/abort.js';
import { isThenable } from '../task/thenable.js';
import { RemoteLiveReader, type Reporter } from './live-reader.js';
import { errorResult, type RunResult } from './run-result.js';
import { writeRecord, type Outcome } from './format.js';
import { LARGEST_PAYLOAD } from './options.js';
import { readArguments, summarize, writeThrown, writeValue } from './payload.js';

export interface RunRequest {
  /** From the server's `modules` option, never from the queue. */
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

/** Whatever the function does is in the `RunResult`. An error from here is the pool's, or the module's as it loads. */
export function run(
  request: RunRequest,
  reporter?: Reporter,
  ...signals: AbortSignal[]
): RunResult | Promise<RunResult> {
  const exports = modules.get(request.specifier);
  if (exports !== undefined)
    return start(request, exports, new RemoteLiveReader(signals, reporter, request.run, request.maxPayload));
  return modules.load(request.specifier).then(
    () => run(request, reporter, ...signals),
    (error: Error) => Promise.reject(loadFailure(request.module, error.cause)),
  );
}

function start(request: RunRequest, exports: object, live: RemoteLiveReader): RunResult | Promise<RunResult> {
  let call: () => unknown;
  try {
    served.provide(request.module, exports);
    const callable = new Callable({ module: request.module, name: request.name, each: request.each });
    const fn = callable.resolve(served, false) as (...args: unknown[]) => unknown;
    const { context, args } = readArguments(request.payload, live);
    call = () => runInContext(context, () => fn.apply(exports, args));
  } catch (error) {
    return errorResult('faulted', error);
  }
  // A chunk's results may pass maxPayload: their size is known only after the items have run, too late to split it.
  const limit = request.each ? LARGEST_PAYLOAD : request.maxPayload;
  const onReturn = (result: unknown): RunResult => end(live, limit, false, result);
  const onThrow = (error: unknown): RunResult => end(live, limit, true, error);
  try {
    const result = call();
    return isThenable(result) ? Promise.resolve(result).then(onReturn).catch(onThrow) : onReturn(result);
  } catch (error) {
    return onThrow(error);
  }
}

function end(live: RemoteLiveReader, limit: number, hasThrown: boolean, value: unknown): RunResult {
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
