import { threadId } from 'node:worker_threads';
import { liveBytes } from '../lib/measure.js';

export class Counter {
  count = 0;

  add(amount) {
    return (this.count += amount);
  }

  threadId() {
    return threadId;
  }

  liveBytes() {
    return liveBytes();
  }
}
