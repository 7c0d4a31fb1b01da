import { ClosedError } from '../errors.js';
import { moduleSpecifier } from '../platform/index.js';
import { Callable } from '../target/callable.js';
import { readImport } from '../target/import-text.js';
import { Modules } from '../target/modules.js';
import type { ModuleImport } from '../target/name-module.js';
import type { Task } from '../task/task.js';
import { bindModule, checkCallOptions, type Binder } from './bind.js';
import type { Bound, CallOptions, Executor, UntypedModule } from './executor.js';
import { InlineCall } from './inline-call.js';

/**
 * Runs calls on the calling thread, where breakpoints and mocks work. A call starts at once if its module has loaded.
 *
 * @example
 * const executor: Executor = process.env.DEBUG ? new InlineExecutor() : new ThreadPool();
 */
export class InlineExecutor implements Executor {
  readonly #modules = new Modules();
  /** Calls whose module has yet to load, or that are behind such a call with their key; in call order, with their keys. */
  readonly #waiting = new Map<InlineCall, CallOptions['key']>();
  readonly #pending = new Set<Task<unknown>>();
  #isClosed = false;
  #given = 0;

  /** Takes what `ThreadPool.bind` does, or the module's exports themselves. A function is called, so mocks apply. */
  bind<M = UntypedModule>(module: ModuleImport<M> | string | URL | object, _base?: string | URL): Bound<M> {
    const isName = Object(module) !== module || typeof (module as URL).href === 'string';
    const label = (typeof module === 'function' && readImport(String(module))) || 'object';
    const specifier = isName ? moduleSpecifier(module as string | URL) : `${label}\n${++this.#given}`;
    if (typeof module === 'function') this.#modules.provideLoader(specifier, module as ModuleImport<object>);
    else if (!isName) this.#modules.provide(specifier, module as object);
    const binder: Binder<CallOptions> = {
      check: checkCallOptions,
      isClosed: () => this.#isClosed,
      prepare: (target) => this.#call.bind(this, new Callable(target)),
    };
    return bindModule(binder, specifier) as Bound<M>;
  }

  /** Takes no more calls, and resolves when those it has are complete. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#pending].map((task) => task.wait()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #call(callable: Callable, args: unknown[], options: CallOptions | undefined): Task<unknown> {
    const call = new InlineCall(callable, () => this.#startLoaded(true));
    const { task } = call;
    try {
      if (this.#isClosed)
        throw new ClosedError('The executor has been closed and takes no more calls. Make a new one.');
      call.accept(args, options);
    } catch (error) {
      task.settle('faulted', error);
    }
    this.#pending.add(task);
    task.onSettled(() => this.#pending.delete(task));
    if (task.state === undefined && !this.#tryStart(call, options?.key, false)) {
      this.#waiting.set(call, options?.key);
      this.#modules.load(callable.target.module as string).then(
        () => this.#startLoaded(false),
        (error: unknown) => {
          if (this.#waiting.delete(call)) task.settle('faulted', error);
          this.#startLoaded(false);
        },
      );
    }
    return task;
  }

  #startLoaded(now: boolean): void {
    for (const [call, key] of this.#waiting) this.#tryStart(call, key, now);
  }

  #isBehindKey(call: InlineCall, key: CallOptions['key']): boolean {
    for (const [other, otherKey] of this.#waiting) {
      if (other === call) break;
      if (otherKey === key && other.task.state === undefined) return true;
    }
    return false;
  }

  #tryStart(call: InlineCall, key: CallOptions['key'], now: boolean): boolean {
    if (key !== undefined && this.#isBehindKey(call, key)) return false;
    try {
      if (!call.callable.resolve(this.#modules, now)) return false;
    } catch (error) {
      call.task.settle('faulted', error);
    }
    this.#waiting.delete(call);
    call.start();
    return true;
  }
}
