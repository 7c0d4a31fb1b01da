import type { DiagnosticChannel } from '../types.js';
import { builtin } from './builtin.js';

export function diagnosticChannel(name: string): DiagnosticChannel {
  return builtin('node:diagnostics_channel').channel(name);
}
