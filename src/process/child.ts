// The entry of a ProcessPool's child processes.
import { provideNestedCalls } from '../nested/provide.js';
import { exitThread, importModule, perThread } from '../platform/index.js';
import { shareProgramPath } from '../platform/node/resolve.js';
import { exposedSlot } from '../target/modules.js';
import { PoolThread } from '../thread/pool-thread.js';
import { Runner } from '../thread/runner.js';
import { getPump } from '../transport/pump.js';
import { threadIndexOf } from '../transport/thread-table.js';
import { Channel, Frame, type FrameType, type InitMessage } from '../wire/messages.js';
import type { Encoded } from '../transport/link.js';
import { openOwnerPipes, readInit } from './owner-pipes.js';
import { PipeLink } from './pipe-link.js';
import { ProcessFrame, type ProcessInit } from './protocol.js';

/** Once its owner is exiting, a child sends only output: the owner would take anything else for a crash. */
class OwnerLink extends PipeLink {
  isLeaving = false;
  /** What the owner knows this process by. */
  indexAtOwner = 0;

  override send(type: FrameType, id: number, encoder: Encoded): void {
    if (!this.isLeaving || type === Frame.Output) super.send(type, id, encoder);
  }

  override sendEmpty(type: FrameType, id?: number): void {
    if (!this.isLeaving) super.sendEmpty(type, type === Frame.Overdue ? this.indexAtOwner : id);
  }
}

async function serve({ settings, poolIndex, threadIndex, program, entry, threadEntry }: ProcessInit): Promise<void> {
  const pump = getPump();
  // The owner is in no table of this process's. A row that stands for it keeps its index from any thread here.
  const ownerIndex = threadIndexOf(pump.table.register(0));
  const link = new OwnerLink(
    ownerIndex,
    openOwnerPipes(pump.serve, () => exitThread(0)),
  );
  link.indexAtOwner = threadIndex;
  link.listen(Channel.Link, (_leave, graceMs) => {
    link.sendEmpty(ProcessFrame.Leave);
    link.isLeaving = true;
    exitThread(graceMs);
  });
  shareProgramPath(program);
  perThread('threadEntry', () => threadEntry);
  provideSend(link);
  provideNestedCalls();
  if (entry !== undefined) {
    // With this set, `expose` only adds its modules.
    exposedSlot().modules = {};
    await importModule(entry);
  }
  // Nested calls cannot reach the other processes, so to them this is a pool of one thread, in their own process.
  const init = {
    settings: { ...settings, threads: 1, isProcess: false },
    poolIndex,
    link: { opened: link },
  } as unknown as InitMessage;
  const thread = new PoolThread(init, (...args) => new Runner(...args));
  thread.scheduler.admit(pump.threadIndex);
  thread.scheduler.threads = 1;
  await thread.start();
}

/** Code that is written for a forked process calls `process.send`. Only what `node --watch` sends goes anywhere. */
function provideSend(link: OwnerLink): void {
  process.send ??= (message: unknown, ...rest: unknown[]): boolean => {
    const isForWatch = process.env.WATCH_REPORT_DEPENDENCIES && /^watch:/.test(Object.keys(message ?? {})[0]);
    if (isForWatch) link.sendValue(ProcessFrame.Loaded, 0, message);
    const done = rest.at(-1);
    if (typeof done === 'function') process.nextTick(done, null);
    return true;
  };
}

// A terminal sends Ctrl-C to the children too. What it means is for the owner to decide, as it is with threads.
for (const signal of ['SIGINT', 'SIGBREAK']) process.on(signal, () => {});
const init = readInit();
if (init !== undefined) void serve(init);
