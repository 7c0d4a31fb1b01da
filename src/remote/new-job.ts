import type { EncodedCall } from './call.js';
import type { NewJob } from './caller-store.js';
import { MAX_PRIORITY } from './options.js';

/** The BullMQ job for a call, with the fields that BullMQ's `Queue.add` would give it. */
export function newJob(id: string, sequence: number, inbox: string, { fields, payload, options }: EncodedCall): NewJob {
  const { attempts, backoff: given } = options;
  // BullMQ starts lower numbers first, and jobs with no number before them all: so every job has one.
  const priority = MAX_PRIORITY + 1 - (options.priority ?? 0);
  const delay = Math.ceil(options.delay ?? 0);
  const policy = typeof given === 'number' ? { type: 'fixed', delay: given } : given;
  const backoff = policy && { ...policy, delay: Math.ceil(policy.delay) };
  return {
    id,
    sequence,
    name: `${fields.module}.${fields.export}`,
    // Base64 needs no escaping, and JSON.stringify would scan and copy all of it.
    data: `${JSON.stringify(fields).slice(0, -1)},"inbox":"${inbox}","payload":"${payload}"}`,
    options: JSON.stringify({ priority, removeOnFail: true, attempts, backoff, delay: delay || undefined }),
    timestamp: Date.now(),
    delay,
    priority,
  };
}
