import { parseArgs } from 'node:util';
import { loadGroups, whyUnavailable } from './lib/groups.js';
import { describeMachine, saveResults } from './lib/results.js';
import { runRow } from './lib/rounds.js';
import { printFigure } from './lib/terminal.js';
import { describeMean, judge } from './lib/verdict.js';

const USAGE = 'npm run bench -- [ROW_OR_GROUP...] [--only CONTENDER] [--rounds N] [--seconds S] [--save] [--list]';

function refuse(message) {
  console.error(`${message}\nUsage: ${USAGE}`);
  process.exit(2);
}

function parse() {
  const options = {
    only: { type: 'string', multiple: true },
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '1' },
    save: { type: 'boolean' },
    list: { type: 'boolean' },
  };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

const { values, positionals: names } = parse();
const only = values.only?.flatMap((list) => list.split(','));
const settings = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
if (!Number.isInteger(settings.rounds) || settings.rounds < 1) refuse('--rounds must be a whole number above 0.');
if (!(settings.seconds > 0 && settings.seconds <= 600)) refuse('--seconds must be above 0 and at most 600.');
if (values.save && only) refuse('--save needs every contender, so it cannot go with --only.');

const all = (await loadGroups()).flatMap((group) => group.rows.map((row) => ({ group, row })));
const isNamed = ({ group, row }, name) => name === group.id || name === row.id;
for (const name of names) {
  if (!all.some((item) => isNamed(item, name))) refuse(`No row or group is named ${name}. See --list.`);
}
const chosen = all.filter((item) => names.length === 0 || names.some((name) => isNamed(item, name)));
for (const name of only ?? []) {
  if (!chosen.some(({ row }) => name in row.contenders)) refuse(`No chosen row has a contender named ${name}.`);
}

if (values.list) {
  for (const { group, row } of chosen) console.log(`${group.id.padEnd(12)}${row.id.padEnd(18)}${row.title}`);
} else {
  await runAll();
}

async function runAll() {
  const start = performance.now();
  const machine = describeMachine();
  console.log(`Node ${machine.node}, ${machine.cores} cores, ${machine.cpu}`);
  console.log(`Medians of ${settings.rounds} rounds of ${settings.seconds} s`);

  const figures = [];
  for (const { group, row } of chosen) {
    const contenders = Object.keys(row.contenders).filter((name) => only?.includes(name) ?? true);
    if (contenders.length === 0) continue;
    const unavailable = await whyUnavailable(row);
    for (const figure of await runRow(group, row, unavailable ? [] : contenders, settings)) {
      figures.push({ ...figure, unavailable });
      printFigure(figures.at(-1));
    }
  }

  for (const line of describeMean(figures)) console.log(`\n${line}`);
  const withVerdict = (verdict) => figures.filter((figure) => judge(figure).verdict === verdict).map(({ id }) => id);
  console.log(`\n${withVerdict('met').length} targets met in ${Math.round((performance.now() - start) / 1000)} s`);
  for (const verdict of ['missed', 'unavailable']) {
    if (withVerdict(verdict).length > 0) console.log(`${verdict}: ${withVerdict(verdict).join(', ')}`);
  }
  const failed = figures.filter(({ failures }) => Object.keys(failures).length > 0).map(({ id }) => id);
  if (failed.length > 0) {
    console.log(`failed: ${failed.join(', ')}`);
    process.exitCode = 1;
  }

  // A partial run is for tuning, and replaces saved rows only when asked to.
  const isFull = names.length === 0 && !only;
  if (isFull || values.save) console.log(`Saved ${saveResults({ machine, ...settings, figures }, { merge: !isFull })}`);
}
