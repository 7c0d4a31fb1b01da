// The command line and the environment of a child process.
import { perThread, type ThreadOptions } from '../platform/index.js';
import { isFile, ownUrl, toPath } from '../platform/node/resolve.js';
import { environmentOf } from '../platform/node/thread-options.js';
import { Fd } from './protocol.js';

/** Flags that would make a child do something else than run its entry, or take the owner's debugging port. */
const OWNER_ONLY = /^(-(e|p|pe|i)|--(eval|print|interactive|input-type|(inspect|debug|watch|test)[\w-]*))(=|$)/;
const DEBUGGING = /(^|\s)--inspect[\w-]*(=\S*)?(?=\s|$)/g;

export function commandLine(
  { execArgv, argv, resourceLimits = {} }: ThreadOptions,
  script: Buffer | undefined,
): string[] {
  const { maxOldGenerationSizeMb: old, maxYoungGenerationSizeMb: young } = resourceLimits;
  const flags = [...(execArgv ?? inheritedFlags())];
  if (old) flags.push(`--max-old-space-size=${Math.ceil(old)}`);
  // V8's young generation is three times this size.
  if (young) flags.push(`--max-semi-space-size=${Math.ceil(young / 3)}`);
  return [...flags, ...(script ? scriptReader(script.length) : [childEntry()]), ...(argv ?? process.argv.slice(2))];
}

export function environment(options: ThreadOptions, poolIndex: number): NodeJS.ProcessEnv {
  const env = { ...((environmentOf(options, poolIndex) ?? process.env) as NodeJS.ProcessEnv) };
  if (env.NODE_OPTIONS && env.NODE_OPTIONS === process.env.NODE_OPTIONS) {
    env.NODE_OPTIONS = env.NODE_OPTIONS.replace(DEBUGGING, '');
  }
  if (process.versions.electron) env.ELECTRON_RUN_AS_NODE = '1';
  return env;
}

/** A word that is not a flag is the value of the flag before it, and shares its fate. */
function inheritedFlags(): string[] {
  let isKept = true;
  let isCode = false;
  return process.execArgv.filter((word) => {
    if (word.startsWith('-') && !(isCode && !OWNER_ONLY.test(word))) isKept = !OWNER_ONLY.test(word);
    isCode = /^(-e|-pe|--eval)$/.test(word);
    return isKept;
  });
}

/** In a bundle, which has no file for a child to start from: its code. The package's `module` entry leaves it here. */
export function bundledScript(): Buffer | undefined {
  const base64 = perThread<string | undefined>('processScript', () => undefined);
  // A bundle may have a file of the same name, so this asks for one that only the package has.
  return base64 === undefined || isFile(beside('bundled/process.js')) ? undefined : Buffer.from(base64, 'base64');
}

/** The script is too long for a command line, so it goes ahead of the frames in the owner's pipe. */
function scriptReader(length: number): string[] {
  const code =
    `for (var script = Buffer.alloc(${length}), at = 0; at < script.length; )` +
    ` at += process.getBuiltinModule('fs').readSync(${Fd.FromOwner}, script, at, script.length - at) || process.exit();`;
  return ['--eval', `(() => { ${code} (0, eval)(script.toString()); })()`, '--', 'offthread'];
}

function childEntry(): string {
  if (isFile(beside('process-child.js'))) return toPath(beside('process-child.js'));
  throw new Error(
    "offthread's file for child processes is missing. Let the bundler use the 'module' condition of packages, or " +
      'mark offthread as external.',
  );
}

function beside(file: string): string {
  return ownUrl()?.replace(/[^/]*$/, file) ?? '';
}
