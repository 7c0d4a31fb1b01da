// The faults. One that `repeats` may make a call run twice, and one that `loses` may lose an accepted call.
import { setTimeout as sleep } from 'node:timers/promises';
import { command, RedisCluster, ReplicatedRedis } from '../../scripts/lib/redis-topologies.js';

export const LOCK_MS = 3000;

const ON_SERVERS = {
  'server killed': { repeats: true, inject: ({ servers }) => servers.replace('SIGKILL') },
  'server stopped': { inject: ({ servers }) => servers.replace('SIGTERM') },
  'server frozen past its locks': { repeats: true, inject: ({ servers }) => servers.freeze(1.8 * LOCK_MS) },
};

async function repeatedly(random, step) {
  for (let times = 5; times > 0; times--) {
    await step();
    await sleep(random.below(100));
  }
}

export const TOPOLOGIES = {
  'a primary and a replica': {
    create: () => new ReplicatedRedis(),
    primary: (redis) => redis.primary,
    faults: {
      ...ON_SERVERS,
      'connections cut': { inject: ({ redis, random }) => repeatedly(random, () => redis.proxy.cut()) },
      'replies lost': {
        async inject({ redis: { proxy }, random }) {
          await repeatedly(random, async () => {
            proxy.dropsReplies = true;
            await sleep(random.below(30));
            proxy.cut();
            proxy.dropsReplies = false;
          });
        },
      },
      'scripts flushed': { inject: ({ redis }) => command(redis.primary, 'SCRIPT', 'FLUSH') },
      'planned failover': { inject: ({ redis }) => redis.failOver() },
      'primary killed': {
        repeats: true,
        loses: true,
        async inject({ redis }) {
          await redis.primary.kill();
          await redis.promote();
          await redis.replaceReplica();
        },
      },
      'primary frozen': {
        repeats: true,
        loses: true,
        async inject({ redis }) {
          redis.primary.freeze();
          await redis.promote();
          await sleep(LOCK_MS);
          await redis.replaceReplica();
        },
      },
    },
  },
  'a cluster': {
    create: () => new RedisCluster(),
    primary: async (redis, prefix) => (await redis.locate(prefix)).owner,
    faults: {
      ...ON_SERVERS,
      'connections cut': {
        async inject({ redis, prefix, random }) {
          const { owner } = await redis.locate(prefix);
          await repeatedly(random, () => command(owner, 'CLIENT', 'KILL', 'TYPE', 'normal'));
        },
      },
      'slot migrated': { inject: ({ redis, prefix }) => redis.migrate(prefix, { keysPerStep: 200 }) },
    },
  },
};
