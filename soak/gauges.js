// What must stay flat over a run.
import { getEventListeners } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const MB = 2 ** 20;

/** How far each may rise. Code is compiled and the allocator keeps pages, so memory is never quite level. */
const ALLOWANCES = { heapMb: 3, threadHeapMb: 3, rssMb: 100, handles: 2, files: 8, listeners: 0 };

let collect;

/** This thread's live heap and buffers, in megabytes. */
export function heapAfterCollection() {
  if (collect === undefined) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc');
  }
  collect();
  collect();
  const heap = getHeapStatistics();
  return (heap.used_heap_size + heap.external_memory) / MB;
}

export function readGauges(threadHeapMb, signal) {
  const onProcess = process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0);
  return {
    heapMb: heapAfterCollection(),
    threadHeapMb,
    rssMb: process.memoryUsage.rss() / MB,
    // Unlike getActiveResourcesInfo, a report includes the ports that do not keep the process alive. Its timers are V8's
    // delayed tasks, which come and go with its collections; those of JavaScript share one, and show in the heap.
    handles: process.report.getReport().libuv.filter(({ type }) => type === 'async').length,
    files: existsSync('/proc/self/fd') ? readdirSync('/proc/self/fd').length : 0,
    listeners: onProcess + getEventListeners(signal, 'abort').length,
  };
}

/** Compares the readings early in a run with those at its end. A leak raises even the lowest of the late ones. */
export function trends(readings) {
  const third = Math.ceil(readings.length / 3);
  return Object.entries(ALLOWANCES).map(([name, usual]) => {
    // In a short run the early readings come before all of the code has run.
    const allowance = name.endsWith('Mb') && third === 1 ? usual * 4 : usual;
    const values = readings.map((reading) => reading[name]);
    const [early, late] = [Math.max(...values.slice(0, third)), Math.min(...values.slice(-third))];
    return { name, rise: late - early, isFlat: late - early <= allowance };
  });
}
