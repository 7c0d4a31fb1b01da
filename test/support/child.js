import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs Node in the package's root. `code` is the exit code, or the signal that ended a process that hung. */
export function runNode(args, options = {}) {
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined, ...options.env };
  return new Promise((resolve) => {
    const settings = { cwd: root, timeout: 60_000, killSignal: 'SIGKILL', ...options, env };
    execFile(process.execPath, args, settings, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** Runs the source of an ES module in a process of its own. */
export function runScript(source, flags = [], env = {}) {
  return runNode([...flags, '--input-type=module', '--eval', source], { env });
}
