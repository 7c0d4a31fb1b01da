import { formatNumber, formatRatio, judge } from './verdict.js';

const MARGIN = 20;
const HEADER = 66;
const PANEL_WIDTH = 440;
const LABEL_WIDTH = 116;
const BAR_WIDTH = 180;
const LINE = 20;
const COLORS = { own: '#0b6bcb', peer: '#8b949e', other: '#d0d7de' };

const escape = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escape(content)}</text>`;

function panel(figure) {
  const { medians, best, ratio } = judge(figure);
  const longest = Math.max(...Object.values(medians));
  const bars = Object.entries(medians).flatMap(([name, value], index) => {
    const y = 28 + index * LINE;
    const width = Math.max(1, Math.round((BAR_WIDTH * value) / longest));
    const kind = name === 'offthread' ? 'own' : figure.peers.includes(name) ? 'peer' : 'other';
    const weight = kind === 'own' ? 'font-weight="bold"' : '';
    const note = kind === 'own' && best ? ` (${formatRatio(ratio)})` : '';
    return [
      text(LABEL_WIDTH - 8, y + 11, name, `text-anchor="end" ${weight}`),
      `<rect x="${LABEL_WIDTH}" y="${y}" width="${width}" height="14" rx="2" fill="${COLORS[kind]}"/>`,
      text(LABEL_WIDTH + width + 6, y + 11, formatNumber(value) + note, weight),
    ];
  });
  return [text(0, 16, figure.title, 'font-size="13" font-weight="bold"'), ...bars].join('\n');
}

/** One panel of bars for each charted row, two panels across, each on its own linear scale. */
export function drawChart({ machine, figures }) {
  const charted = figures.filter(({ chart, samples }) => chart && 'offthread' in samples);
  const panelHeight = 40 + LINE * Math.max(0, ...charted.map(({ samples }) => Object.keys(samples).length));
  const width = 2 * (MARGIN + PANEL_WIDTH);
  const height = HEADER + panelHeight * Math.ceil(charted.length / 2);
  const caption = `Node ${machine.node}, ${machine.cores} cores. In brackets: the ratio to the best other pool at its default settings (dark grey).`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}"`,
    ` font-family="system-ui, Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">`,
    `<rect width="${width}" height="${height}" rx="6" fill="#fff"/>`,
    text(MARGIN, 30, 'Work done in a second on two threads: longer is better', 'font-size="16" font-weight="bold"'),
    text(MARGIN, 50, caption, 'fill="#59636e"'),
    ...charted.map((figure, index) => {
      const [x, y] = [MARGIN + PANEL_WIDTH * (index % 2), HEADER + panelHeight * (index >> 1)];
      return `<g transform="translate(${x} ${y})">\n${panel(figure)}\n</g>`;
    }),
    '</svg>\n',
  ].join('\n');
}
