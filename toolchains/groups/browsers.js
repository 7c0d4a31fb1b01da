// The cases that `npm test` runs in Chromium. CASES, in the environment, picks those whose titles have that text.
import assert from 'node:assert/strict';
import { cases, LINKING_CASES } from '../../test/browser/fixtures/cases.js';
import { bundleCases } from '../../test/browser/support/chromium.js';
import { engines, Session } from '../../test/browser/support/engines.js';

/** A fault in linking threads shows on some runs only. */
const REPEATS = 3;

async function runCases(engine, isolated) {
  const session = new Session(engine, await bundleCases(), isolated);
  const failures = [];
  try {
    for (const group of ['everywhere', 'inBrowsers', isolated ? 'withSharedMemory' : 'withoutSharedMemory']) {
      for (const title of Object.keys(cases[group]).filter((title) => title.includes(process.env.CASES ?? ''))) {
        let failure = '';
        for (let left = LINKING_CASES.test(title) ? REPEATS : 1; left > 0 && !failure; left--) {
          failure = await session.run(group, title);
        }
        if (failure) failures.push(`${title}: ${failure}`);
      }
    }
  } finally {
    await session.close();
  }
  assert.ok(failures.length === 0, failures.join('\n'));
}

export default Object.entries(engines).flatMap(([name, engine]) =>
  [true, false].map((isolated) => ({
    title: `${name}, ${isolated ? 'with' : 'without'} shared memory`,
    on: ['node24'],
    missing: engine.path ? undefined : name,
    run: () => runCases(engine, isolated),
  })),
);
