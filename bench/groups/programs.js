import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { batchRate, verify } from '../lib/measure.js';
import { bindOffthread, threadFile } from '../lib/pools.js';
import { makeRow } from '../lib/values.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

const OPENERS = {
  offthread: () => bindOffthread('programs'),
  async piscina() {
    const { default: Piscina } = await import('piscina');
    const pool = new Piscina({ filename: threadFile('programs').href, minThreads: 2, maxThreads: 2 });
    const bind = (name) => [name, (input) => pool.run(input, { name })];
    return Object.fromEntries(['parseFile', 'parseRows', 'render'].map(bind));
  },
  'no pool': () => import('../threads/programs.js'),
};

async function parseTree(work, seconds) {
  const folder = pathOf('../../node_modules/eslint/lib/');
  const files = readdirSync(folder, { recursive: true }).filter((file) => file.endsWith('.js'));
  const parseAll = async () => {
    const trees = await Promise.all(files.map((file) => work.parseFile(folder + file)));
    verify(trees.every(({ type, body }) => type === 'Program' && body.length > 0));
  };
  return batchRate(parseAll, files.length, seconds);
}

const CSV_ROWS = 100_000;
const ROWS_PER_CALL = 5000;

async function parseCsv(work, seconds) {
  const lines = Array.from({ length: CSV_ROWS }, (_, index) => {
    const { id, name, email, score, active, address } = makeRow(index);
    return `${id},"${name}",${email},${score.toFixed(2)},${active},${address.city},${address.zip}\n`;
  });
  const parts = Array.from({ length: CSV_ROWS / ROWS_PER_CALL }, (_, part) =>
    ['id,name,email,score,active,city,zip\n', ...lines.slice(part * ROWS_PER_CALL, (part + 1) * ROWS_PER_CALL)].join(
      '',
    ),
  );
  const parseAll = async () => {
    const rows = (await Promise.all(parts.map((part) => work.parseRows(part)))).flat();
    verify(rows.length === CSV_ROWS && rows.at(-1).email === makeRow(CSV_ROWS - 1).email);
  };
  return batchRate(parseAll, CSV_ROWS, seconds);
}

/** autocannon runs in a process of its own: 8 connections ask for a page, and one more for the cheap route. */
async function serveMarkdown(work, seconds) {
  const source = readFileSync(pathOf('../node_modules/acorn/README.md'), 'utf8');
  const server = createServer(async ({ url }, response) =>
    response.end(url === '/ping' ? 'ok' : await work.render(source)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  verify((await work.render(source)).startsWith('<h1>Acorn</h1>'));
  const args = [pathOf('../lib/http-load.js'), server.address().port, seconds];
  const { pages, pingMs } = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
  return { markdown: pages, 'markdown-ping': pingMs };
}

const row = (id, title, unit, measure, also) => ({
  id,
  title,
  unit,
  peers: ['piscina'],
  target: { ratio: 1 },
  chart: true,
  also,
  contenders: Object.fromEntries(
    Object.entries(OPENERS).map(([name, open]) => [name, async ({ seconds }) => measure(await open(), seconds)]),
  ),
});

export default {
  order: 2,
  title: 'Real programs',
  rows: [
    row('parse-tree', "ESLint's source files parsed by acorn, and the trees returned", 'files/s', parseTree),
    row('parse-csv', '100,000 lines of CSV parsed by csv-parse, 5,000 to a call', 'rows/s', parseCsv),
    row('markdown', 'An HTTP server that renders Markdown with markdown-it', 'requests/s', serveMarkdown, [
      {
        id: 'markdown-ping',
        title: "The 99th percentile of that server's cheap route",
        unit: 'ms',
        peers: ['piscina'],
      },
    ]),
  ],
};
