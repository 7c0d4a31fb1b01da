import { bundleForBrowser, chromiumPath, launchChromium, serveSite } from '../../scripts/lib/chromium.js';

const ENTRIES = ['page', 'offthread-worker', 'comlink-worker'].map((name) => `bench/browser/${name}.js`);
const PEERS = ['comlink', 'comlink, two workers'];

async function measureInPage(isolated, settings) {
  const site = await serveSite(await bundleForBrowser(ENTRIES), { isolated });
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    await page.goto(site.url);
    return await page.evaluate(async (given) => (await import('/page.js')).measure(given), settings);
  } finally {
    await browser.close();
    site.close();
  }
}

const row = (isolated, id, title, workload, inFlight, ratio) => ({
  id: `${isolated ? 'isolated' : 'plain'}-${id}`,
  title: `${isolated ? 'Isolated page' : 'Page without isolation'}: ${title}`,
  unit: 'calls/s',
  peers: PEERS,
  target: { ratio },
  unavailable: () => (chromiumPath ? undefined : 'Chromium is not on the PATH'),
  contenders: Object.fromEntries(
    ['offthread', ...PEERS].map((contender) => [
      contender,
      ({ seconds }) => measureInPage(isolated, { contender, workload, inFlight, seconds }),
    ]),
  ),
});

export default {
  order: 95,
  title: 'Chromium',
  rows: [true, false].flatMap((isolated) => [
    row(isolated, 'add', 'add(a, b), 256 in flight', 'add', 256, isolated ? 5 : 1),
    row(isolated, 'object', 'a small nested object echoed, 256 in flight', 'object', 256, isolated ? 5 : 1),
    row(isolated, 'trip', 'one round trip at a time', 'add', 1, isolated ? 5 : 1),
  ]),
};
