import { describeMean, formatNumber, formatRatio, judge } from './verdict.js';

const table = (head, rows) => [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');

/** Leaves out the columns that no row fills. */
function compactTable(head, rows) {
  const keep = (row) => row.filter((_, column) => rows.some((cells) => cells[column] !== ''));
  return table(keep(head), rows.map(keep));
}

function summaryRow(figure) {
  const { title, unit, unavailable } = figure;
  const { medians, best, ratio } = judge(figure);
  const own = 'offthread' in medians ? `${formatNumber(medians.offthread)} ${unit}` : (unavailable ?? 'failed');
  return [title, own, best ? `${best}: ${formatNumber(medians[best])}` : '', best ? `**${formatRatio(ratio)}**` : ''];
}

/** Every contender's median, for the figures where the summary leaves one out. */
function detailTable(figures) {
  const judged = figures.map((figure) => ({ ...figure, ...judge(figure) }));
  const namesOf = ({ medians, failures }) => Object.keys({ ...medians, ...failures });
  const fuller = judged.filter((figure) => namesOf(figure).length > (figure.best ? 2 : 1));
  if (fuller.length === 0) return [];
  const names = [...new Set(fuller.flatMap(namesOf))];
  const rows = fuller.map(({ title, unit, medians, failures }) => [
    `${title} (${unit})`,
    ...names.map((name) => (name in medians ? formatNumber(medians[name]) : name in failures ? 'failed' : '')),
  ]);
  return ['<details><summary>Every contender</summary>', table(['work', ...names], rows), '</details>'];
}

export function describeRun({ machine, rounds, seconds, figures }) {
  const peers = Object.entries(machine.peers).map(([name, version]) => `${name} ${version}`);
  const sections = [...new Set(figures.map(({ group }) => group))].flatMap((title) => {
    const own = figures.filter(({ group }) => group === title);
    const summary = compactTable(['work', 'offthread', 'against', 'ratio'], own.map(summaryRow));
    return [`### ${title}`, summary, ...describeMean(own), ...detailTable(own)];
  });
  return [
    `## Node ${parseInt(machine.node)}`,
    `Node ${machine.node} on ${machine.system}, ${machine.cores} cores of ${machine.cpu}. ` +
      `Medians of ${rounds} rounds of ${seconds} s, with ${peers.join(', ')}.`,
    ...sections,
  ].join('\n\n');
}
