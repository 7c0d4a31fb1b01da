import type { Task } from './task.js';
import { NEEDS_EVENT_LOOP, type Work } from './work.js';

/** @internal What a task that is made of other tasks is waiting for. */
export interface Needs {
  readonly tasks: Iterator<Task<unknown>>;
  /** Whether one of them is enough to make progress. */
  readonly any: boolean;
  /** Why it could not finish even if they all did. */
  readonly deadlockReason: string | undefined;
}

/** @internal */
export interface CompositeWork extends Work {
  needs(): Needs;
  /** Runs the jobs that it has scheduled, ahead of their turn, and says whether there were any. */
  catchUp(): boolean;
}

interface Visit {
  readonly work: CompositeWork;
  readonly needs: Needs;
  deadlockReason: string | undefined;
  decided: boolean;
}

const CYCLE = 'it waits for itself';

function isComposite(work: Work): work is CompositeWork {
  return 'needs' in work;
}

function catchUp(works: Iterable<Work>): boolean {
  let moved = false;
  for (const work of works) if (isComposite(work) && work.catchUp()) moved = true;
  return moved;
}

/**
 * @internal Finds what keeps `root` from finishing on a blocked thread, and counts the tasks it looked at.
 * The answer is stale if work `moved` on meanwhile. It keeps its own stack, because a chain of continuations can be of any length.
 */
export function findDeadlockReason(root: CompositeWork): {
  deadlockReason: string | undefined;
  size: number;
  moved: boolean;
} {
  const known = new Map<CompositeWork, string | undefined>();
  const stack: Visit[] = [];
  const enter = (work: CompositeWork): void => {
    const needs = work.needs();
    known.set(work, CYCLE);
    stack.push({ work, needs, deadlockReason: needs.deadlockReason, decided: needs.deadlockReason !== undefined });
  };
  const learn = (visit: Visit, deadlockReason: string | undefined): void => {
    visit.deadlockReason = deadlockReason;
    visit.decided = visit.needs.any === (deadlockReason === undefined);
  };
  enter(root);
  for (let size = 0; ; size++) {
    const visit = stack[stack.length - 1];
    const next = visit.decided ? undefined : visit.needs.tasks.next();
    if (next === undefined || next.done) {
      stack.pop();
      if (stack.length === 0) return { deadlockReason: visit.deadlockReason, size, moved: catchUp(known.keys()) };
      known.set(visit.work, visit.deadlockReason);
      learn(stack[stack.length - 1], visit.deadlockReason);
      continue;
    }
    const { work, isStopped } = next.value;
    if (isStopped) learn(visit, undefined);
    else if (work === undefined) learn(visit, NEEDS_EVENT_LOOP);
    else if (!isComposite(work)) learn(visit, work.deadlockReason());
    else if (known.has(work)) learn(visit, known.get(work));
    else enter(work);
  }
}

/** @internal Tells all the work under `root` that it is being polled, and counts the tasks it looked at. */
export function forwardPoll(root: CompositeWork): number {
  const works = new Set<Work>([root]);
  for (const work of works) {
    if (!isComposite(work)) continue;
    const { tasks } = work.needs();
    for (let next = tasks.next(); !next.done; next = tasks.next()) if (next.value.work) works.add(next.value.work);
  }
  for (const work of works) if (!isComposite(work)) work.onPoll?.();
  catchUp(works);
  return works.size;
}
