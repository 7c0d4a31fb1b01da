// Both sides import this module, so each thread sets up its own tracer.
import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { NodeTracerProvider, SimpleSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-node';
import { threadId } from 'node:worker_threads';
import { AsyncLocal } from 'offthread';
import { nthPrime } from './primes.js';

const printer: SpanExporter = {
  export(spans, done) {
    for (const span of spans) {
      const { traceId, spanId } = span.spanContext();
      console.log(
        JSON.stringify({ name: span.name, threadId, traceId, spanId, parent: span.parentSpanContext?.spanId }),
      );
    }
    done({ code: 0 });
  },
  async shutdown() {},
};
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(printer)] }).register();
export const tracer = trace.getTracer('example');

// A span cannot cross threads, but its W3C headers can. With this, every call takes the active span's along.
AsyncLocal.from<Record<string, string> | undefined>('opentelemetry', {
  getStore() {
    const headers = {};
    propagation.inject(context.active(), headers);
    return Object.keys(headers).length > 0 ? headers : undefined;
  },
  run: (headers, fn) => context.with(propagation.extract(ROOT_CONTEXT, headers ?? {}), fn),
});

export function tracedNthPrime(n: number): number {
  const span = tracer.startSpan('nthPrime');
  try {
    return nthPrime(n);
  } finally {
    span.end();
  }
}
