// One slot of the simulator. Slot 0 plays the main thread of each run; the others play the threads it starts.
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { Life } from './life.js';
import { Scheduler, Status } from './scheduler.js';

const { memory, slot, inboxes } = workerData;
const scheduler = new Scheduler(memory, slot);
const require = createRequire(import.meta.url);
const compiled = new Map();
let life;

process.on('uncaughtException', (error) => life.fail(error));
process.on('unhandledRejection', (error) => life.fail(error));

/** A fresh copy of the library and the scenarios, as a new thread would have. */
function instantiate(plan, init) {
  const { id, code } = plan.build;
  if (!compiled.has(id)) compiled.set(id, compileFunction(code, ['module', 'require', 'SIMULATION'], { filename: id }));
  const module = {};
  compiled.get(id)(module, require, { life, scheduler, plan, init, spawn: (...args) => spawn(plan, ...args) });
  return module.exports;
}

let births;

function spawn(plan, init, transfers, onEnd) {
  const free = scheduler.threads.findIndex((_, index) => index > 0 && !life.children.has(index));
  if (free < 0) life.fail(new Error('The simulator has no slot for another thread.'));
  const thread = Object.assign(scheduler.threads[free], { waitsOn: 0, listensOn: 0, wasNotified: 0, killAt: 0 });
  thread.status = Status.Runnable;
  const birth = ++births;
  const parent = life;
  parent.children.set(free, onEnd);
  inboxes[free].postMessage({ plan, birth, init, transfers }, transfers);
  return {
    id: birth,
    terminate() {
      if (parent.children.get(free) !== onEnd) return;
      // A real thread runs on for a moment, too.
      thread.killAt ||= scheduler.run.steps + 2 ** (8 * scheduler.random());
      scheduler.wake(thread, Status.Blocked);
      scheduler.wake(thread, Status.Idle);
    },
  };
}

async function playMain(plan) {
  scheduler.begin(plan.seed);
  births = 0;
  const main = (life = new Life(scheduler, plan, 0));
  await main.live(() => {
    const end = () => (scheduler.run.isOver = 1);
    instantiate(plan)
      .play(plan.scenario)
      .then(end, (error) => main.fail(error));
  });
  const failure = scheduler.finish();
  return { failure, steps: scheduler.run.steps, deaths: scheduler.run.deaths };
}

function listScenarios(plan) {
  life = new Life(scheduler, plan, 0);
  return instantiate(plan).list();
}

if (slot === 0) {
  parentPort.on('message', async (plan) =>
    parentPort.postMessage(await (plan.scenario ? playMain : listScenarios)(plan)),
  );
}

while (slot > 0) {
  scheduler.awaitBaton();
  const { plan, birth, init, transfers } = receiveMessageOnPort(inboxes[slot]).message;
  life = new Life(scheduler, plan, birth);
  life.ports.push(...transfers);
  await life.live(() => instantiate(plan, init).serve());
  scheduler.retire();
}
