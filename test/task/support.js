import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { TaskCompletionSource } from 'offthread';

export function sources(count) {
  const all = Array.from({ length: count }, () => new TaskCompletionSource());
  return [all.map((source) => source.task), ...all];
}

export function faulted(message) {
  const source = new TaskCompletionSource();
  source.setError(new Error(message));
  return source.task;
}

export async function messages(task) {
  const { error } = await task.settled();
  if (!(error instanceof AggregateError)) throw new Error('Expected an AggregateError.', { cause: error });
  return error.errors.map((each) => each.message);
}

export const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

/** Runs a module in a process of its own, and gives what it printed. */
export async function runScript(code) {
  const source = `import { Task, TaskCompletionSource } from 'offthread';\n${code}`;
  const options = { cwd: import.meta.dirname, timeout: 60_000 };
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--expose-gc', '--input-type=module', '-e', source],
    options,
  );
  return stdout.trim();
}
