import { styleText } from 'node:util';

const number = new Intl.NumberFormat('en-US');

export const count = (n, noun, plural = `${noun}s`) => `${number.format(n)} ${n === 1 ? noun : plural}`;

export function size(bytes) {
  const units = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];
  let unit = 0;
  for (; bytes >= 999.5 && unit < units.length - 1; unit++) bytes /= 1000;
  return `${bytes.toFixed(unit > 0 && bytes < 99.95 ? 1 : 0)} ${units[unit]}`;
}

export const duration = (ms) => (ms < 999.5 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(2)} s`);

/** A name may hold line breaks and terminal escapes, which are shown and not obeyed. */
export const printable = (text) =>
  text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code < 256 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16)}`;
  });

export const paint = (style, text) => (process.stdout.hasColors?.() ? styleText(style, text) : text);

export function meter(fraction, width) {
  const filled = Math.round(width * Math.min(1, fraction));
  return paint('cyan', '█'.repeat(filled)) + paint('dim', '░'.repeat(width - filled));
}
