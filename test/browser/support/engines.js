// Runs the browser cases in Firefox and WebKit. The page asks the test's server what to run, so no driver is needed.
import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ISOLATION_HEADERS } from './chromium.js';

const onPath = (...names) =>
  names.flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name))).find(existsSync);
const list = (folder) => (existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : []);

/** No telemetry and no update checks. What Firefox would still send goes to a proxy: the test's server, which refuses it. */
const firefoxPreferences = (port) => ({
  'app.normandy.enabled': false,
  'app.update.enabled': false,
  'browser.shell.checkDefaultBrowser': false,
  'datareporting.healthreport.uploadEnabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'extensions.update.enabled': false,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'network.dns.disablePrefetch': true,
  'network.proxy.allow_bypass': false,
  'network.proxy.failover_direct': false,
  'network.proxy.http': '127.0.0.1',
  'network.proxy.http_port': port,
  'network.proxy.ssl': '127.0.0.1',
  'network.proxy.ssl_port': port,
  'network.proxy.type': 1,
  'network.trr.mode': 5,
  'toolkit.telemetry.enabled': false,
  'toolkit.telemetry.unified': false,
});

/** Each has the `path` of its program, if that is installed, and the command that opens a URL. */
export const engines = {
  Firefox: {
    path: onPath('firefox-esr', 'firefox'),
    command(url, home) {
      const preferences = Object.entries(firefoxPreferences(Number(new URL(url).port)));
      const lines = preferences.map((pair) => `user_pref(${JSON.stringify(pair).slice(1, -1)});`);
      writeFileSync(join(home, 'user.js'), lines.join('\n'));
      return [this.path, '--headless', '--no-remote', '--profile', home, url];
    },
    env: () => ({ MOZ_CRASHREPORTER_DISABLE: '1' }),
  },
  WebKit: {
    path: list('/usr/lib')
      .filter((folder) => folder.endsWith('-linux-gnu'))
      .flatMap(list)
      .map((folder) => join(folder, 'MiniBrowser'))
      .find(existsSync),
    command(url) {
      return ['xvfb-run', '--auto-servernum', this.path, url];
    },
    // WebKitGTK has shared memory by this switch alone, whatever the page's headers are.
    env: (isolated) => ({ JSC_useSharedArrayBuffer: isolated ? '1' : '0', WEBKIT_DISABLE_COMPOSITING_MODE: '1' }),
  },
};

const PAGE = `<!doctype html><link rel="icon" href="data:,"><script type="module">
  import { runCase } from '/cases.js';
  const errors = [];
  addEventListener('error', ({ message }) => errors.push(message));
  addEventListener('unhandledrejection', ({ reason }) => errors.push(String(reason)));
  for (;;) {
    const names = await (await fetch('/next', { method: 'POST', body: errors.splice(0).join('\\n') })).json();
    await runCase(...names, () => new Worker('/worker.js', { type: 'module' })).catch((error) => errors.push(error + '\\n' + error.stack));
  }
</script>`;

/** A browser with one page. After a case has hung, the next gets a new browser. */
export class Session {
  #events = new EventEmitter();
  #waiting;
  #child;
  #home;
  #server;

  constructor(engine, scripts, isolated) {
    Object.assign(this, { engine, isolated });
    this.#server = createServer(async (request, response) => {
      if (request.url === '/next') return this.#events.emit('report', await text(request), (this.#waiting = response));
      const body = request.url === '/' ? PAGE : scripts[request.url];
      const type = request.url === '/' ? 'text/html; charset=utf-8' : 'text/javascript; charset=utf-8';
      response.writeHead(body === undefined ? 404 : 200, { 'Content-Type': type, ...(isolated && ISOLATION_HEADERS) });
      response.end(body);
    });
  }

  /** What went wrong, or an empty string. */
  async run(group, title, timeout = 20_000) {
    if (this.#child === undefined) await this.#launch();
    this.#waiting.end(JSON.stringify([group, title]));
    try {
      return (await once(this.#events, 'report', { signal: AbortSignal.timeout(timeout) }))[0];
    } catch {
      await this.#quit();
      return `It was still running after ${timeout} ms.`;
    }
  }

  async close() {
    await this.#quit();
    this.#server.closeAllConnections();
    this.#server.close();
  }

  async #launch() {
    if (!this.#server.listening) await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    this.#home = mkdtempSync(join(tmpdir(), 'offthread-browser-'));
    const [program, ...args] = this.engine.command(`http://127.0.0.1:${this.#server.address().port}/`, this.#home);
    const env = { ...process.env, HOME: this.#home, TMPDIR: this.#home, ...this.engine.env(this.isolated) };
    this.#child = spawn(program, args, { env, stdio: 'ignore', detached: true });
    process.on('exit', this.#kill);
    await once(this.#events, 'report', { signal: AbortSignal.timeout(90_000) });
  }

  /** Ends the browser's process group, which has its helpers and its X server. */
  #kill = () => {
    if (this.#child.exitCode === null) process.kill(-this.#child.pid, 'SIGTERM');
  };

  async #quit() {
    if (this.#child === undefined) return;
    process.off('exit', this.#kill);
    this.#kill();
    if (this.#child.exitCode === null) await once(this.#child, 'exit');
    this.#child = undefined;
    rmSync(this.#home, { recursive: true, force: true, maxRetries: 10 });
  }
}
