import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { cases } from './fixtures/cases.js';
import { bundleCases, launchChromium, needsChromium, openPage, serveSite } from './support/chromium.js';

describe('Chromium', needsChromium, () => {
  let browser, scripts;
  before(async () => {
    browser = await launchChromium();
    scripts = await bundleCases();
  });
  after(() => browser?.close());

  for (const isolated of [true, false]) {
    describe(isolated ? 'on an isolated page' : 'on a page without COOP and COEP', { timeout: 120_000 }, () => {
      let site, page, errors;
      before(async () => {
        site = await serveSite(scripts, { isolated });
        ({ page, errors } = await openPage(browser, site.url));
        assert.equal(await page.evaluate(() => crossOriginIsolated), isolated);
      });
      after(() => site?.close());

      for (const group of ['everywhere', 'inBrowsers', isolated ? 'withSharedMemory' : 'withoutSharedMemory']) {
        for (const title of Object.keys(cases[group])) {
          test(title, { timeout: 20_000 }, async () => {
            const run = async (names) => {
              const { runCase } = await import('/cases.js');
              await runCase(...names, () => new Worker('/worker.js', { type: 'module' }));
            };
            await page.evaluate(run, [group, title]);
            assert.deepEqual(errors.splice(0), []);
          });
        }
      }

      test('without a bundler, a pool needs no worker option and binds a module by its URL', async () => {
        const fresh = await openPage(browser, site.url);
        const results = await fresh.page.evaluate(async () => {
          const { Task, ThreadPool } = await import('/offthread/index.js');
          return Promise.all([new ThreadPool().bind('/plain.js').add(1, 2), Task.run((n) => n * 2, 4)]);
        });
        assert.deepEqual(results, [3, 8]);
      });
    });
  }
});
