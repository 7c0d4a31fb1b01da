// Under a dev server, a plugin reports when a file that uses offthread runs again (see `reloadNotice`).

interface Reloads {
  listeners: Set<() => void>;
}

/** What this needs of a `Supervisor`. */
interface Threads<Handle> {
  readonly handles: readonly Handle[];
  readonly observers: { onStarted?(handle: Handle): void; onChange?(): void }[];
  floor: number;
  retire(handle: Handle): void;
}

/**
 * Retires the threads at each reload, since their code is out of date and nobody may hold their pool any more.
 * The pool stays open, in case the program keeps it across reloads: its next call starts new threads.
 */
export function followReloads<Handle>(threads: Threads<Handle>): void {
  const reloads = Reflect.get(globalThis, Symbol.for('offthread.reload')) as Reloads | undefined;
  if (reloads === undefined) return;
  let suspendedFloor = 0;
  const retireAll = (): void => {
    suspendedFloor ||= threads.floor;
    threads.floor = 0;
    for (const handle of threads.handles) threads.retire(handle);
  };
  threads.observers.push({
    onStarted() {
      threads.floor ||= suspendedFloor;
      suspendedFloor = 0;
    },
    // A pool without threads must be free to be collected.
    onChange: () => void reloads.listeners[threads.handles.length > 0 ? 'add' : 'delete'](retireAll),
  });
}
