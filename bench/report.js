// npm run bench:report: rewrites the tables in docs/benchmarks.md and draws docs/benchmarks.svg from bench/results/.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ensureInstalled, root } from '../scripts/lib/project.js';
import { drawChart } from './lib/chart.js';
import { describeRun } from './lib/markdown.js';
import { loadResults } from './lib/results.js';

const RESULTS = /(?<=<!-- results:start -->)[^]*(?=<!-- results:end -->)/;
const page = join(root, 'docs/benchmarks.md');

const runs = loadResults();
if (runs.length === 0) throw new Error('bench/results/ holds no run. Make one with `npm run bench`.');
const text = readFileSync(page, 'utf8');
if (!RESULTS.test(text)) throw new Error(`${page} has lost its results:start or results:end marker.`);

const chart = '![Work done in a second by offthread and other thread pools](benchmarks.svg)';
const rewritten = text.replace(RESULTS, () => `\n\n${[chart, ...runs.map(describeRun)].join('\n\n')}\n\n`);

ensureInstalled();
const { format, resolveConfig } = await import('prettier');
writeFileSync(page, await format(rewritten, { ...(await resolveConfig(page)), filepath: page }));
writeFileSync(join(root, 'docs/benchmarks.svg'), drawChart(runs[0]));
console.log('Wrote docs/benchmarks.md and docs/benchmarks.svg');
