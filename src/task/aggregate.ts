const CODE = 'ERR_TASKS_FAULTED';

function isOurs(error: unknown): error is AggregateError {
  const candidate = error as (AggregateError & { code?: unknown }) | undefined;
  return candidate?.code === CODE && Array.isArray(candidate.errors);
}

/** One error for many. Aggregates made here are flattened into it; one that a function threw stays whole. */
export function aggregate(what: string, faults: readonly unknown[]): AggregateError {
  const errors = faults.flatMap((fault): unknown[] => (isOurs(fault) ? fault.errors : [fault]));
  const first = typeof errors[0] === 'string' ? errors[0] : (errors[0] as Error | undefined)?.message;
  const count = errors.length === 1 ? '1 error' : `${errors.length} errors`;
  const detail = typeof first === 'string' ? `${errors.length === 1 ? ':' : '. The first:'} ${first}` : '.';
  return Object.assign(new AggregateError(errors, `${what} ended with ${count}${detail}`), { code: CODE });
}
