// Runs each group's cases, on each runtime that they name, against the packed tarball.
import { readdirSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Workshop } from './lib/project.js';
import { NODES, findRuntime } from './lib/runtimes.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    on: { type: 'string', multiple: true },
    match: { type: 'string' },
    keep: { type: 'boolean' },
    once: { type: 'boolean' },
  },
});

/** These run only when they are named. */
const ON_REQUEST = ['windows'];

// The suite is by far the slowest, so it goes last.
const known = readdirSync(new URL('groups', import.meta.url))
  .map((file) => file.replace(/\.js$/, ''))
  .sort((a, b) => (a === 'suite') - (b === 'suite'));
const unknown = positionals.find((name) => !known.includes(name));
if (unknown) {
  console.error(`There is no group '${unknown}'. The groups are: ${known.join(', ')}.`);
  process.exit(1);
}

const counts = { passed: 0, failed: 0, skipped: 0 };
const workshop = await Workshop.open();
if (flags.keep) console.log(`The projects are kept in ${workshop.directory}`);
else process.on('exit', () => workshop.remove());
process.on('SIGINT', () => process.exit(130));

async function runCase(label, runtimeName, { run, missing }) {
  const runtime = findRuntime(runtimeName);
  missing ??= runtime.missing;
  if (missing && !process.env.OFFTHREAD_REQUIRE_ALL) {
    counts.skipped++;
    return console.log(`skip ${label} (this machine has no ${missing})`);
  }
  const began = Date.now();
  try {
    if (missing) throw new Error(`This machine has no ${missing}.`);
    await run(workshop.createProject(runtime));
    counts.passed++;
    console.log(`ok   ${label} (${runtime.version}, ${((Date.now() - began) / 1000).toFixed(1)} s)`);
  } catch (error) {
    counts.failed++;
    console.log(`FAIL ${label} (${runtimeName})\n${error.message.replace(/^/gm, '       ')}`);
  }
}

/** For `--once`. It goes by the title, so that the cases spread over the runtimes and each keeps its own. */
function pickOne(title, runtimes) {
  return runtimes[[...title].reduce((sum, character) => sum + character.codePointAt(0), 0) % runtimes.length];
}

for (const group of positionals.length > 0 ? positionals : known.filter((name) => !ON_REQUEST.includes(name))) {
  const { default: cases } = await import(`./groups/${group}.js`);
  for (const { title, on = NODES, once, ...rest } of cases.filter(({ title }) => title.includes(flags.match ?? ''))) {
    for (const name of (flags.once ? [once ?? pickOne(title, on)] : on).filter(
      (name) => flags.on?.includes(name) ?? true,
    )) {
      await runCase(`${group}: ${title}`, name, rest);
    }
  }
}

console.log(`${counts.passed} passed, ${counts.failed} failed${counts.skipped ? `, ${counts.skipped} skipped` : ''}`);
process.exitCode = counts.failed > 0 || counts.passed === 0 ? 1 : 0;
