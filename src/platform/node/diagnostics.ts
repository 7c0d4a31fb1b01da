import type { DiagnosticChannel } from '../types.js';
import { builtin } from './builtin.js';

export function diagnosticChannel(name: string): DiagnosticChannel {
  return builtin('node:diagnostics_channel').channel(name);
}

export function emitWarning(message: string): void {
  process.emitWarning(message, 'OffthreadWarning');
}

/** Whether no timer, socket or request is left to call anything. Standard output is listed even while it is unused. */
export function isEventLoopIdle(): boolean {
  const outputs = [process.stdout, process.stderr].filter((stream) => Reflect.get(stream, '_handle'));
  // Bun and Deno list nothing, whatever is pending.
  if ('Bun' in globalThis || 'Deno' in globalThis) return false;
  return process.getActiveResourcesInfo().length <= outputs.length;
}
