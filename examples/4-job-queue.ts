// A job queue with status events that can be paused, resumed and stopped.
import { EventEmitter } from 'node:events';
import { post, Task, ThreadPool, type TaskStatus } from 'offthread';

class JobQueue extends EventEmitter<{ status: [name: string, status: TaskStatus] }> {
  readonly #pool = new ThreadPool({ threads: 1 });
  readonly #jobs = this.#pool.bind(() => import('./work/jobs.js'));
  readonly #stop = new AbortController();

  add(name: string, n: number): Task<unknown> {
    const { signal } = this.#stop;
    this.emit('status', name, 'queued');
    const onStart = post(() => this.emit('status', name, 'running'));
    const job = this.#jobs.runJob.with({ signal })(n, signal, onStart);
    return job.continueWith(({ status }) => this.emit('status', name, status));
  }

  pause = () => this.#pool.pause();
  resume = () => this.#pool.resume();

  stop(): Promise<void> {
    this.#stop.abort();
    return this.#pool.close();
  }
}

const queue = new JobQueue();
queue.on('status', (name, status) => console.log(`${name}: ${status}`));
await queue.add('first', 1000);

queue.pause();
console.log('paused');
queue.add('endless', Infinity);
queue.add('last', 1000);
await Task.delay(100);

console.log('resumed');
queue.resume();
await new Promise((resolve) => queue.once('status', resolve));

await queue.stop();
console.log('stopped');
