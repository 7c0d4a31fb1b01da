import { InvalidOperationError } from '../errors.js';
import { show } from '../options.js';
import { LIVE, type LiveKind } from './kind.js';

/** A variable passed by reference. Any `{ value: T }` fits, so the called module need not import this. */
export interface Ref<T> {
  value: T;
}

const ASSIGN = 0;

/** What `ref`, `out` and `ref.to` return, and what the function gets. */
export interface LiveRef<T> extends Ref<T> {
  readonly isAssigned: boolean;
}

function createRef<T>(read: () => T, write: (value: T) => void, isAssigned = true): LiveRef<T> {
  const value: PropertyDescriptor = {
    enumerable: true,
    get() {
      if (isAssigned) return read();
      throw new InvalidOperationError('This out argument has not been assigned, so it has no value to read.');
    },
    set(next: T) {
      write(next);
      isAssigned = true;
    },
  };
  // Not a plain object, so that the encoder asks about it.
  return Object.defineProperties(new Reference(), { value, isAssigned: { get: () => isAssigned } }) as never;
}

class Reference {
  get [LIVE](): object {
    return refKind;
  }
}

function variable<T>(initial: [T] | [], beforeWrite?: () => void): LiveRef<T> {
  let current = initial[0] as T;
  const write = (value: T): void => {
    beforeWrite?.();
    current = value;
  };
  return createRef(() => current, write, initial.length > 0);
}

/**
 * A variable whose value is copied to the function, and back when it returns or throws.
 *
 * @example
 * const count = ref(1);
 * await counters.increment(count);
 * console.log(count.value);
 */
export const ref: {
  <T>(value: T): Ref<T>;
  /** A reference to a property: the function's last value is assigned to `object[key]`. */
  to<O extends object, K extends keyof O>(object: O, key: K): Ref<O[K]>;
} = /* @__PURE__ */ Object.assign(<T>(value: T): Ref<T> => variable([value]), {
  to<O extends object, K extends keyof O>(object: O, key: K): Ref<O[K]> {
    if (Object(object) !== object) throw new TypeError(`ref.to needs an object, but got ${show(object)}.`);
    return createRef(
      () => object[key],
      (value) => (object[key] = value),
    );
  },
});

/**
 * A `ref` with no value yet. Reading it throws until it is assigned.
 *
 * @example
 * const parsed = out<number>();
 * if (await numbers.tryParse('42', parsed)) console.log(parsed.value);
 */
export function out<T>(): Ref<T> {
  return variable<T>([]);
}

/** The state is the value, in a list, or an empty list for an unassigned `out`. */
export const refKind: LiveKind<LiveRef<unknown>, [unknown] | []> = {
  name: 'ref',

  openOnCaller(reference, port) {
    const receive = (_: number, value: unknown, failed: boolean): void => {
      try {
        if (failed) throw value;
        reference.value = value;
      } catch (error) {
        port.call.failure ??= { error };
      }
    };
    return { state: reference.isAssigned ? [reference.value] : [], end: { receive } };
  },

  openOnThread(state, port) {
    // An object can be changed in place. Sending back an untouched primitive could only undo the caller's own write.
    let mayHaveChanged = Object(state[0]) === state[0];
    const reference = variable(state, () => {
      port.requireOpen('A ref');
      mayHaveChanged = true;
    });
    const finish = (): void => {
      if (mayHaveChanged) port.send(ASSIGN, reference.value, 'ref.value');
    };
    return { value: reference, end: { finish } };
  },
};
