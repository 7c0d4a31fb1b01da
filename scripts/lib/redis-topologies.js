// Redis as it is run in production, made of throwaway processes on loopback: for the remote tests and the soak.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort, RedisServer, start } from './redis-server.js';

const HOST = '127.0.0.1';
const REPLICATION = ['--repl-diskless-sync-delay', '0'];

/** Runs one command on a connection of its own. */
export async function command({ port }, ...args) {
  const client = new Redis({ host: HOST, port, protocol: 2, retryStrategy: null }).on('error', () => {});
  try {
    return await client.call(...args);
  } finally {
    client.disconnect();
  }
}

async function until(isTrue) {
  for (const end = Date.now() + 60_000; !(await isTrue()); await sleep(20))
    assert.ok(Date.now() < end, `Never: ${isTrue}`);
}

const says = (server, pattern, ...args) => until(async () => pattern.test(await command(server, ...args)));
const isInSync = (replica) => says(replica, /master_link_status:up/, 'INFO', 'replication');

/** One address before a Redis. As with a DNS name, a new `target` does not affect the connections that are open. */
export class TcpProxy {
  /** While set, commands reach Redis but its replies are thrown away. */
  dropsReplies = false;
  #sockets = new Set();
  #server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: HOST, port: this.target.port, noDelay: true });
    client.pipe(upstream);
    upstream.on('data', (chunk) => this.dropsReplies || client.write(chunk));
    for (const socket of [client, upstream]) {
      this.#sockets.add(socket.on('error', () => {}));
      socket.on('close', () => (this.#sockets.delete(socket), client.destroy(), upstream.destroy()));
    }
  });

  async start(target) {
    this.target = target;
    await once(this.#server.listen(0, HOST), 'listening');
    this.url = `redis://${HOST}:${this.#server.address().port}`;
    return this;
  }

  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  remove() {
    this.#server.close();
    this.cut();
  }
}

/** A primary and its replica behind one address, as a managed Redis is. */
export class ReplicatedRedis {
  primary = new RedisServer(REPLICATION);
  replica = new RedisServer(REPLICATION);
  proxy = new TcpProxy();

  async start() {
    await Promise.all([this.primary.start(), this.replica.start()]);
    await this.#replicate();
    this.url = (await this.proxy.start(this.primary)).url;
    return this;
  }

  /** A planned failover, which loses nothing. The old primary becomes the replica, and keeps its connections. */
  async failOver() {
    await command(this.primary, 'FAILOVER');
    await says(this.primary, /role:slave[^]*master_failover_state:no-failover/, 'INFO', 'replication');
    this.#swap();
    await isInSync(this.replica);
  }

  /** Promotes the replica without a word to the primary, which has died or is frozen. */
  async promote() {
    await command(this.replica, 'REPLICAOF', 'NO', 'ONE');
    this.#swap();
  }

  /** Brings back the primary that `promote` left behind, empty, as the replica. */
  async replaceReplica() {
    await this.replica.remove();
    this.replica = await new RedisServer(REPLICATION).start();
    await this.#replicate();
  }

  async remove() {
    this.proxy.remove();
    await Promise.all([this.primary.remove(), this.replica.remove()]);
  }

  async #replicate() {
    await command(this.replica, 'REPLICAOF', HOST, this.primary.port);
    await isInSync(this.replica);
    // The primary streams writes only once the replica has acknowledged the first copy.
    await caughtUp(this.primary, this.replica);
  }

  #swap() {
    [this.primary, this.replica] = [this.replica, this.primary];
    this.proxy.target = this.primary;
  }
}

/** Resolves once the replica has all that the primary had when this was called. */
export async function caughtUp(primary, replica) {
  const offset = async (server) =>
    Number(/master_repl_offset:(\d+)/.exec(await command(server, 'INFO', 'replication'))[1]);
  await command(primary, 'PUBLISH', 'sync', '');
  const wanted = await offset(primary);
  await until(async () => (await offset(replica)) >= wanted);
}

/** A primary and its replica, and a sentinel that promotes the replica half a second after the primary goes silent. */
export class SentinelRedis {
  pair = new ReplicatedRedis();
  #directory = mkdtempSync(join(tmpdir(), 'offthread-sentinel-'));

  async start() {
    await this.pair.start();
    this.port = await freePort();
    const file = join(this.#directory, 'sentinel.conf');
    const monitor = `sentinel monitor main ${HOST} ${this.pair.primary.port} 1\nsentinel down-after-milliseconds main 60000`;
    writeFileSync(file, `bind ${HOST}\nport ${this.port}\ndir ${this.#directory}\n${monitor}\n`);
    this.process = start('redis-server', [file, '--sentinel']);
    await this.process.printed(/\+slave/);
    await says(this, /master-link-status,ok/, 'SENTINEL', 'REPLICAS', 'main');
    this.url = `redis+sentinel://${HOST}:${this.port}/main`;
    return this;
  }

  async freezePrimary() {
    this.pair.primary.freeze();
    await command(this, 'SENTINEL', 'SET', 'main', 'down-after-milliseconds', 500, 'failover-timeout', 2000);
    await this.process.printed(/\+switch-master/);
  }

  async remove() {
    this.process?.kill('SIGKILL');
    await Promise.all([this.process?.ended, this.pair.remove()]);
    rmSync(this.#directory, { recursive: true, force: true });
  }
}

/** Three primaries that share the slots. */
export class RedisCluster {
  nodes = [];

  async start() {
    const nodes = await Promise.all([0, 1, 2].map(() => this.#addNode()));
    for (const [index, node] of nodes.entries()) {
      await command(node, 'CLUSTER', 'ADDSLOTSRANGE', index * 5462, Math.min(index * 5462 + 5461, 16383));
      await command(node, 'CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    }
    for (const node of nodes) await this.#introduce(node);
    for (const node of nodes) await says(node, /cluster_state:ok/, 'CLUSTER', 'INFO');
    this.url = `redis+cluster://${nodes.map(({ port }) => `${HOST}:${port}`).join()}`;
    return this;
  }

  /** The slot of a key, its primary, and another primary. */
  async locate(key) {
    const slot = await command(this.nodes[0], 'CLUSTER', 'KEYSLOT', key);
    const ranges = await command(this.nodes[0], 'CLUSTER', 'SLOTS');
    const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
    const owner = this.nodes.find((node) => node.port === port);
    return { slot, owner, other: this.nodes.find((node) => node !== owner) };
  }

  /** Moves the slot of `key` as `redis-cli --cluster reshard` does. `onStep` is awaited after each batch of keys. */
  async migrate(key, { keysPerStep = 10, onStep } = {}) {
    const { slot, owner, other } = await this.locate(key);
    await command(other, 'CLUSTER', 'SETSLOT', slot, 'IMPORTING', owner.id);
    await command(owner, 'CLUSTER', 'SETSLOT', slot, 'MIGRATING', other.id);
    for (let keys; (keys = await command(owner, 'CLUSTER', 'GETKEYSINSLOT', slot, keysPerStep)).length > 0;) {
      // Without REPLACE, this fails if a script has created a key on the new node that the old one still has.
      await command(owner, 'MIGRATE', HOST, other.port, '', 0, 30_000, 'KEYS', ...keys);
      await onStep?.();
    }
    for (const node of new Set([other, owner, ...this.nodes])) {
      await command(node, 'CLUSTER', 'SETSLOT', slot, 'NODE', other.id);
    }
  }

  async addReplica(primary) {
    const replica = await this.#addNode();
    await this.#introduce(replica);
    await says(replica, new RegExp(primary.id), 'CLUSTER', 'NODES');
    await command(replica, 'CLUSTER', 'REPLICATE', primary.id);
    await isInSync(replica);
    for (const node of this.nodes) await says(node, new RegExp(replica.id), 'CLUSTER', 'NODES');
    return replica;
  }

  async remove() {
    await Promise.all(this.nodes.map((node) => node.remove()));
  }

  async #addNode() {
    const busPort = await freePort();
    const flags = ['--cluster-enabled', 'yes', '--cluster-port', busPort, '--cluster-allow-replica-migration', 'no'];
    const node = Object.assign(new RedisServer([...flags, ...REPLICATION]), { busPort });
    this.nodes.push(node);
    await node.start();
    node.id = await command(node, 'CLUSTER', 'MYID');
    return node;
  }

  async #introduce(node) {
    for (const peer of this.nodes)
      if (peer !== node) await command(node, 'CLUSTER', 'MEET', HOST, peer.port, peer.busPort);
  }
}
