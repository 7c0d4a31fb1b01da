// An observer's events travel on the link that carried its call, so they keep their order with that call's result.
// The call only introduces the two sides. After that they talk on a channel of the link's, for as long as the link lasts.
import { QueueFullError } from '../errors.js';
import { captureScope, type AsyncScope } from '../platform/index.js';
import { settledTask } from '../task/task.js';
import type { Link } from '../transport/link.js';
import { getPump } from '../transport/pump.js';
import type { Timer } from '../transport/timers.js';
import type { Encoder } from '../wire/index.js';
import { Channel, Frame } from '../wire/messages.js';
import { Backlog, MARK, MESSAGE, POST_WEIGHT_PER_MARK } from './backlog.js';
import type { LiveKind } from './kind.js';
import { LivePort, readLiveMessage, type PortOwner } from './port.js';
import { createObserver, disposeObserver, STATE, type Observer, type ObserverState } from './observer-state.js';

/** Either way: the observer has been disposed. */
const DISPOSE = 2;
/** To the caller: the thread's copy has been garbage collected. */
const RELEASE = 3;

/** A listener that has blocked for this long may be waiting for the very thread that its backlog is holding up. */
const STUCK_MS = 50;
/** The bound where a thread cannot wait. It is high, as a synchronous loop there never learns what has been read. */
const MOST_UNWAITED_MARKS = 1024;

type AnyObserver = Observer<unknown[]> & { [STATE]: ObserverState };

/** One side of one observer on one link. */
interface ObserverEnd {
  receive(op: number, value: unknown, failed: boolean): void;
  /** The other thread has ended. */
  close(): void;
}

/** The observers on one end of a link, by the id that the caller's thread gave them. */
class ObserverChannel<End extends ObserverEnd> implements PortOwner {
  readonly host = this;
  isOpen = true;
  readonly ends = new Map<number, End>();
  readonly link: Link;

  constructor(link: Link) {
    this.link = link;
    link.listen(Channel.Observer, (_type, _id, input) => {
      const { index, op, value, failed } = readLiveMessage(input);
      this.ends.get(index)?.receive(op, value, failed);
    });
    link.onClose = (): void => {
      this.isOpen = false;
      for (const end of this.ends.values()) end.close();
    };
  }

  sendLive(encoder: Encoder): void {
    this.link.send(Frame.Observer, 0, encoder);
  }
}

const channels = /* @__PURE__ */ new WeakMap<Link, ObserverChannel<ObserverEnd>>();

function channelOf<End extends ObserverEnd>(link: Link): ObserverChannel<End> {
  let channel = channels.get(link);
  if (channel === undefined) channels.set(link, (channel = new ObserverChannel(link)));
  return channel as ObserverChannel<End>;
}

/** On the caller: a thread that holds a copy of the observer. */
class Subscription implements ObserverEnd {
  /** The context of the call that last passed the observer to that thread. */
  scope: AsyncScope;
  readonly #target: AnyObserver;
  readonly #channel: ObserverChannel<Subscription>;
  readonly #port: LivePort<PortOwner>;
  /** A listener that polls or blocks receives later messages, which wait here for it to return. */
  readonly #waiting: (unknown[] | typeof MARK | typeof DISPOSE | undefined)[] = [];
  #heldMarks = 0;
  #timer: Timer | undefined;

  constructor(target: AnyObserver, channel: ObserverChannel<Subscription>, scope: AsyncScope) {
    const { id, onDispose } = target[STATE];
    this.scope = scope;
    this.#target = target;
    this.#channel = channel;
    this.#port = new LivePort(channel, id);
    channel.ends.set(id, this);
    onDispose.add(this.onDispose);
  }

  readonly onDispose = (): void => {
    this.#port.send(DISPOSE);
    this.close();
  };

  receive(op: number, value: unknown, failed: boolean): void {
    if (failed) return reportFault(value);
    if (op === RELEASE) return this.close();
    if (op === MARK) this.#heldMarks++;
    if (this.#waiting.push(op === MESSAGE ? (value as unknown[]) : (op as typeof MARK)) === 1) this.#deliver();
    else if (op === MARK) this.#echoIfStuck();
  }

  close(): void {
    const { id, onDispose } = this.#target[STATE];
    this.#channel.ends.delete(id);
    onDispose.delete(this.onDispose);
  }

  #deliver(): void {
    const waiting = this.#waiting;
    for (let index = 0; index < waiting.length; index++) {
      const message = waiting[index];
      waiting[index] = undefined;
      try {
        if (message === MARK) this.#echo();
        else if (message === DISPOSE) this.#target[Symbol.dispose]();
        else this.scope.run(() => this.#target(...(message as unknown[])));
      } catch (error) {
        reportFault(error);
      }
    }
    waiting.length = 0;
  }

  #echo(): void {
    if (this.#heldMarks === 0) return;
    this.#heldMarks--;
    this.#port.send(MARK);
  }

  /** Lets the backlog grow slowly rather than deadlock. */
  #echoIfStuck(): void {
    if (this.#timer !== undefined) return;
    this.#timer = getPump().timers.start(STUCK_MS, () => {
      this.#timer = undefined;
      this.#echo();
      if (this.#heldMarks > 0) this.#echoIfStuck();
    });
  }
}

/** There is no call for the error to fault, so it is reported as the fault of a task that nobody observes. */
function reportFault(error: unknown): void {
  void settledTask('faulted', error);
}

const collected = /* @__PURE__ */ new FinalizationRegistry<RemoteObserver>((remote) => remote.release());

/** On the thread: the sending end of the function that stands for the caller's observer. */
class RemoteObserver implements ObserverEnd {
  readonly #id: number;
  readonly #channel: ObserverChannel<RemoteObserver>;
  readonly #port: LivePort<PortOwner>;
  readonly #backlog: Backlog;
  #copy: WeakRef<AnyObserver> | undefined;
  #state: ObserverState | undefined;

  constructor(id: number, channel: ObserverChannel<RemoteObserver>) {
    this.#id = id;
    this.#channel = channel;
    this.#port = new LivePort(channel, id);
    this.#backlog = new Backlog(this.#port, POST_WEIGHT_PER_MARK);
    channel.ends.set(id, this);
  }

  /** The same function each time that the observer arrives, so that `unsubscribe(observer)` can find it. */
  get copy(): AnyObserver {
    const known = this.#copy?.deref();
    if (known) return known;
    const copy = createObserver((...args) => this.#raise(args), observerKind) as AnyObserver;
    this.#copy = new WeakRef(copy);
    (this.#state = copy[STATE]).onDispose.add(() => this.#end(DISPOSE));
    collected.register(copy, this);
    return copy;
  }

  receive(op: number): void {
    if (op === MARK) this.#backlog.onEcho();
    else this.close();
  }

  close(): void {
    this.#channel.ends.delete(this.#id);
    if (this.#state) disposeObserver(this.#state);
  }

  /** A copy has been collected. The observer may have arrived again since, and have a new one. */
  release(): void {
    if (this.#copy?.deref() === undefined) this.#end(RELEASE);
  }

  get #isOpen(): boolean {
    return this.#channel.ends.get(this.#id) === this;
  }

  #raise(args: unknown[]): void {
    const backlog = this.#backlog;
    if (backlog.isFull) backlog.waitForRoom(() => this.#isOpen);
    if (!this.#isOpen) return;
    if (backlog.marks >= MOST_UNWAITED_MARKS) {
      throw new QueueFullError(
        `An observer has about ${MOST_UNWAITED_MARKS * POST_WEIGHT_PER_MARK} events, or 1 GB, that are not known to have been read, and this ` +
          'thread cannot wait for its listener. Await a timer now and then, or make the page cross-origin isolated.',
      );
    }
    backlog.send(args);
  }

  #end(op: number): void {
    if (!this.#isOpen) return;
    this.#channel.ends.delete(this.#id);
    this.#port.send(op);
  }
}

/** The state is the observer's id. The thread's one message, in the call, says that it now holds a copy. */
export const observerKind: LiveKind<AnyObserver, number> = {
  name: 'observer',

  openOnCaller(target, port) {
    const state = target[STATE];
    const scope = captureScope();
    const receive = (): void => {
      const { link } = port.call.host;
      if (link === undefined) return;
      const channel = channelOf<Subscription>(link);
      const subscription = channel.ends.get(state.id) ?? new Subscription(target, channel, scope);
      subscription.scope = scope;
      if (state.isDisposed) subscription.onDispose();
    };
    return { state: state.id, end: { receive } };
  },

  openOnThread(id, port) {
    const channel = channelOf<RemoteObserver>(port.call.host.link as Link);
    const { copy } = channel.ends.get(id) ?? new RemoteObserver(id, channel);
    port.send(MESSAGE);
    return { value: copy, end: {} };
  },
};
