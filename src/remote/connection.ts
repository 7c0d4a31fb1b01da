import { clearInterval, setInterval } from 'node:timers';
import type { Redis } from 'ioredis';
import { socketsOf, unrefSockets, type Client, type Dialer } from './dialer.js';
import { isNotPermitted, isRedirection, needsNewConnection } from './redis-errors.js';

const TICK_MS = 100;
const LEAST_SILENCE_MS = 400;
const MOST_SILENCE_MS = 5000;

export interface Timeouts {
  readonly connectTimeout: number;
  readonly reconnectTimeout: number;
}

/** One ioredis client, from its first connection to its first failure. */
interface Session {
  readonly client: Client;
  /** The `reject` of each command that awaits its reply, and of the handshake. */
  readonly pending: Set<(error: unknown) => void>;
  /** The scripts that this client has sent in full. */
  readonly scripts: Set<string>;
  handshake: Promise<unknown> | undefined;
  /** Why it was discarded. */
  failure?: unknown;
}

export type Command<T> = (client: Client, loadedScripts: Set<string>) => Promise<T>;

/**
 * A connection that follows the primary. When a socket closes, goes silent, or turns out to lead to a replica, its
 * commands are rejected and the next one connects afresh, which asks DNS, the proxy, Sentinel or the cluster again.
 * It never retries a command itself, and never keeps the process alive once connected.
 *
 * ioredis's `socketTimeout` does not do the job: it fires after the event loop was blocked, and during a long upload.
 */
export class Connection {
  /** Hears that the client was discarded because of an error. */
  onDrop: (() => void) | undefined;
  readonly #dialer: Dialer;
  readonly #silenceMs: number;
  /** Longer than `#silenceMs` for the first handshake, which may include slow DNS and TLS. */
  #handshakeMs: number;
  #session: Session | undefined;
  #isClosed = false;
  #ticker: NodeJS.Timeout | undefined;
  /** Counted in ticks, not by the clock: time for which this thread was blocked is not Redis's fault. */
  #silentMs = 0;
  #blockMs = 0;
  #traffic = 0;

  constructor(dialer: Dialer, { connectTimeout, reconnectTimeout }: Timeouts) {
    this.#dialer = dialer;
    // A quarter leaves time to notice a frozen primary, and then to try twice more while it is being replaced.
    this.#silenceMs = Math.min(Math.max(reconnectTimeout / 4, LEAST_SILENCE_MS), MOST_SILENCE_MS);
    this.#handshakeMs = Math.max(connectTimeout, this.#silenceMs);
  }

  get isOpen(): boolean {
    return this.#session !== undefined && this.#session.handshake === undefined;
  }

  /** Connects, unless it is open. */
  async open(): Promise<void> {
    await (this.#session ?? this.#dial()).handshake;
  }

  /** Tries a command once, and always settles. `blockMs` is how long Redis may rightly take to answer it. */
  async send<T>(command: Command<T>, blockMs = 0): Promise<T> {
    const session = this.#session ?? this.#dial();
    if (session.handshake) await session.handshake;
    if (session !== this.#session) throw session.failure;
    this.#blockMs = blockMs;
    return this.#track(session, command(session.client, session.scripts));
  }

  /** Discards the client, so that the next command connects afresh. */
  reset(reason: unknown = new Error('the connection was replaced')): void {
    const session = this.#session;
    if (session === undefined) return;
    this.#session = undefined;
    clearInterval(this.#ticker);
    session.failure = reason;
    if (session.handshake === undefined) this.#dialer.learnFrom(session.client);
    else this.#dialer.onUnanswered(session.client);
    session.client.disconnect();
    for (const reject of session.pending) reject(reason);
  }

  /** `farewell` is sent without waiting for its reply, if the connection is open. */
  close(farewell?: (client: Client) => Promise<unknown>): void {
    if (this.isOpen) farewell?.((this.#session as Session).client).catch(() => {});
    this.#isClosed = true;
    this.reset(new Error('the connection was closed'));
  }

  #dial(): Session {
    if (this.#isClosed) throw new Error('the connection was closed');
    const client = this.#dialer.dial();
    const session: Session = { client, pending: new Set(), scripts: new Set(), handshake: undefined };
    this.#session = session;
    this.#silentMs = 0;
    this.#ticker = setInterval(() => this.#tick(session), TICK_MS).unref();
    client.on('error', (error: Error & { lastNodeError?: Error }) => {
      // ioredis hears only a socket's first error. A TLS handshake that is cut short has two, and would end the process.
      for (const socket of socketsOf(client)) socket.on('error', () => {});
      this.#drop(session, error.lastNodeError ?? error);
    });
    client.on('end', () => this.#drop(session, new Error('the connection was lost')));
    client.on('connect', () => unrefSockets(client));
    session.handshake = this.#track(session, handshake(client)).then(
      () => {
        session.handshake = undefined;
        this.#handshakeMs = this.#silenceMs;
      },
      (error: unknown) => {
        this.#drop(session, error);
        throw error;
      },
    );
    return session;
  }

  #track<T>(session: Session, reply: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (session.pending.size === 0) this.#silentMs = 0;
      session.pending.add(reject);
      reply.then(
        (value) => (session.pending.delete(reject), resolve(value)),
        (error: unknown) => {
          session.pending.delete(reject);
          if (!session.client.isCluster && isRedirection(error)) this.#dialer.switchToCluster(session.client as Redis);
          if (needsNewConnection(error)) this.#drop(session, error);
          reject(error);
        },
      );
    });
  }

  #drop(session: Session, reason: unknown): void {
    if (session !== this.#session) return;
    this.reset(reason);
    this.onDrop?.();
  }

  #tick(session: Session): void {
    // A cluster client and Sentinel's failover detector open sockets without an event to say so.
    unrefSockets(session.client);
    if (session.pending.size === 0) return;
    const traffic = trafficOf(session.client);
    if (traffic !== this.#traffic) this.#silentMs = 0;
    this.#traffic = traffic;
    const limit = session.handshake ? this.#handshakeMs : this.#silenceMs + this.#blockMs;
    if ((this.#silentMs += TICK_MS) > limit) this.#drop(session, new Error('it did not answer'));
  }
}

/** Resolves once AUTH and SELECT have been answered. ioredis 5 would run commands on database 0 after a failed SELECT. */
async function handshake(client: Client): Promise<void> {
  // On a cluster, PING would go to any node, and the health of the others does not matter.
  if (client.isCluster) return new Promise((resolve) => client.once('ready', () => resolve()));
  await client.ping().catch((error: unknown) => isNotPermitted(error) || Promise.reject(error));
}

/** A number that changes whenever bytes arrive or a long write moves on. Node's own socket timeout reads the same. */
function trafficOf(client: Client): number {
  let traffic = 0;
  for (const socket of socketsOf(client)) {
    const handle = Reflect.get(socket, '_handle') as { writeQueueSize?: number } | null | undefined;
    traffic += socket.bytesRead + (handle?.writeQueueSize ?? 0);
  }
  return traffic;
}
