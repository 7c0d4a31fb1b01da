// Drives the program in probe/, as a server's route or as a page.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { launchChromium } from '../../scripts/lib/chromium.js';
import { installGreeting } from './variants.js';

/** What the program says while src/lib/edition.ts has this edition. */
export const expected = (edition = 'first') => `hello ${edition}, set up, 6, true, 42, 1`;

/** The page that src/page.ts fills in. */
export const pageFor = (script) =>
  `<!doctype html><link rel="icon" href="data:,"><output></output><script type="module" src="${script}"></script>`;

export function useProbe(project, ...overlays) {
  project.use('probe', ...overlays);
  installGreeting(project);
}

export async function checkProgram(project, file) {
  assert.equal(await project.run(file), `${expected()}\n`);
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** Starts a server, which `start` gives the port, and runs `use` with its URL once it answers. */
export async function withServer(start, use) {
  const placeholder = createServer();
  const port = await listen(placeholder);
  await once(placeholder.close(), 'close');
  const program = start(String(port));
  try {
    await program.printed(new RegExp(`:${port}`));
    await use(`http://127.0.0.1:${port}`);
  } catch (error) {
    throw new Error(`${error.message}\nThe server printed:\n${program.output}`, { cause: error });
  } finally {
    program.stop();
  }
}

/** A dev server gives no sign that it has seen an edit, nor a thread that it has ended. */
async function eventually(check) {
  for (const deadline = Date.now() + 90_000; ; await setTimeout(200)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** The route answers with `{ text, threads }`. */
export async function checkRoute(url, edition) {
  const response = await fetch(url);
  const body = await response.text();
  assert.equal(response.status, 200, body.slice(0, 2000));
  assert.equal(JSON.parse(body).text, expected(edition));
  return JSON.parse(body).threads;
}

/** Edits what the bound module imports, twice. The route must follow, and end with as many threads as it began. */
export async function checkReloads(project, url) {
  const threads = await checkRoute(url);
  for (const edition of ['second', 'third']) {
    edit(project, edition);
    await eventually(() => checkRoute(url, edition));
  }
  await eventually(async () => assert.equal(await checkRoute(url, 'third'), threads, 'A reload left threads behind.'));
  edit(project, 'first');
  await eventually(() => checkRoute(url));
}

function edit(project, edition) {
  project.replace('src/lib/edition.ts', /Current = '\w+'/, `Current = '${edition}'`);
}

/**
 * A dev server gives no sign that it has begun to follow a page, and misses an edit made before then. A page that runs
 * again loses its old text at once, so a call that then hangs is not taken for a missed edit.
 */
async function editUntilRerun(project, page) {
  const oldText = page.getByText(expected());
  for (let attempt = 1; ; attempt++) {
    edit(project, `edit${attempt}`);
    try {
      await oldText.waitFor({ state: 'detached', timeout: 20_000 });
      return `edit${attempt}`;
    } catch (error) {
      if (attempt === 4) throw error;
    }
  }
}

/** Opens the page. With `project`, it also edits what the bound module imports, which the page must come to show. */
export async function checkPage(url, project) {
  const browser = await launchChromium();
  const log = [];
  try {
    const page = await browser.newPage();
    page.on('pageerror', (error) => log.push(error.message));
    page.on('console', (message) => log.push(message.text()));
    await page.goto(url, { timeout: 60_000 });
    const shown = () => page.locator('output:not(:empty)').textContent();
    assert.equal(await shown(), expected());
    if (project === undefined) return;
    const threads = page.workers().length;
    const edition = await editUntilRerun(project, page);
    await eventually(async () => assert.equal(await shown(), expected(edition)));
    await eventually(() => assert.ok(page.workers().length <= threads, 'A reload left threads behind.'));
  } catch (error) {
    throw new Error(`${error.message}\nThe page logged:\n${log.join('\n')}`, { cause: error });
  } finally {
    await browser.close();
  }
}

/** Serves the project's files under a path of their own, and checks the page. */
export async function checkSite(project, script) {
  if (script) project.write({ 'index.html': pageFor(script) });
  const server = createServer(({ url }, response) => {
    const file = project.path(url.replace(/^\/site\//, '') || 'index.html');
    const type = file.endsWith('.html') ? 'text/html' : 'text/javascript';
    response.writeHead(existsSync(file) ? 200 : 404, { 'Content-Type': type });
    response.end(existsSync(file) ? readFileSync(file) : '');
  });
  try {
    await checkPage(`http://127.0.0.1:${await listen(server)}/site/`);
  } finally {
    server.close();
  }
}
