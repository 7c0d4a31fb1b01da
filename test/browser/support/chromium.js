import { bundleForBrowser, chromiumPath } from '../../../scripts/lib/chromium.js';

export * from '../../../scripts/lib/chromium.js';

/** Test options. With OFFTHREAD_REQUIRE_ALL=1 the tests run anyway, and fail for want of the browser. */
export const needsChromium = {
  skip: !chromiumPath && process.env.OFFTHREAD_REQUIRE_ALL !== '1' && 'Chromium is not on the PATH',
};

/** Opens a page, and lists what it throws without catching. */
export async function openPage(browser, url, options) {
  const page = await browser.newPage(options);
  const errors = [];
  page.on('pageerror', (error) => errors.push(error.message));
  await page.goto(url);
  return { page, errors };
}

/** The scripts that the cases need, by their paths on a site. */
export async function bundleCases() {
  const entries = ['cases', 'worker'].map((name) => `test/browser/fixtures/${name}.js`);
  return {
    '/throws.js': "throw new Error('bad entry');",
    '/late.js': "postMessage('mine'); await new Promise((go) => setTimeout(go, 50)); await import('/worker.js');",
    '/plain.js': 'export const add = (a, b) => a + b;',
    // As for today's browsers, `using` is compiled.
    ...(await bundleForBrowser(entries, { target: 'es2022' })),
  };
}
