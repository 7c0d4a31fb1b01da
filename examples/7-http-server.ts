// A server that stays responsive while requests do CPU work. Try /prime?n=1000000 and /health, and hang up early.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { AsyncLocal, ThreadPool } from 'offthread';

const pool = new ThreadPool();
const { handle } = pool.bind(() => import('./work/handler.js'));
const requestId = new AsyncLocal<number>('requestId');
let requests = 0;

const server = createServer(async (request, response) => {
  if (request.url === '/health') return response.end('ok');
  const n = request.url?.match(/^\/prime\?n=([1-9]\d*)$/)?.[1];
  if (n === undefined) return response.writeHead(404).end('Try /prime?n=1000 or /health.');

  const disconnect = new AbortController();
  response.on('close', () => disconnect.abort());
  const answer = await requestId.run(++requests, () => handle(Number(n), disconnect.signal)).settled();
  if (answer.ok) response.end(answer.value);
  else response.writeHead(500).end(String(answer.error));
});

server.listen(Number(process.env.PORT ?? 0), '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
