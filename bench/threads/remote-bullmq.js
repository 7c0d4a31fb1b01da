// A bare BullMQ worker, as a process of its own.
import { Worker } from 'bullmq';

const [url, queue, concurrency] = process.argv.slice(2);
const options = { connection: { url }, concurrency: Number(concurrency) };
const worker = new Worker(queue, async ({ data }) => data.a + data.b, options);
// Its Redis is killed when the round ends.
await worker.on('error', () => {}).waitUntilReady();
console.log('Serving');
