import { styleText } from 'node:util';
import { formatGoal, formatNumber, formatRatio, judge } from './verdict.js';

const COLORS = { met: 'green', missed: 'red', failed: 'red' };
const paint = (style, text) => (style && process.stdout.isTTY ? styleText(style, text) : text);

export function printFigure(figure) {
  const { id, title, unit, samples, failures, target, aim, unavailable } = figure;
  console.log(`\n${paint('bold', title)} ${paint('dim', `[${id}]`)}`);
  if (unavailable) return console.log(`  unavailable: ${unavailable}`);

  const { medians, best, ratio, verdict, aimVerdict } = judge(figure);
  for (const [name, value] of Object.entries(medians)) {
    const range = [Math.min(...samples[name]), Math.max(...samples[name])].map(formatNumber).join(' to ');
    const spread = samples[name].length > 1 ? paint('dim', `  (${range})`) : '';
    console.log(`  ${name.padEnd(30)}${formatNumber(value).padStart(12)} ${unit}${spread}`);
  }
  for (const [name, cause] of Object.entries(failures)) {
    console.log(`  ${name.padEnd(30)}${paint('red', `failed: ${cause}`)}`);
  }
  const summary = [
    best && `${formatRatio(ratio)} ${best}`,
    target && paint(COLORS[verdict], `target ${formatGoal(target, unit, verdict)}`),
    aim && `aim ${formatGoal(aim, unit, aimVerdict)}`,
  ].filter(Boolean);
  if (summary.length > 0) console.log(`  → ${summary.join('  |  ')}`);
}
