// npm run demo [-- --port N]
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { ensureBuilt } from './lib/ensure-built.js';
import { root } from './lib/project.js';

const { values } = parseArgs({ options: { port: { type: 'string', default: '5173' } } });
await ensureBuilt({ types: false });
const { createServer } = await import('vite');
const server = await createServer({ root: join(root, 'demo'), server: { port: Number(values.port) } });
await server.listen();
server.printUrls();
