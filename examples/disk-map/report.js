import { sep } from 'node:path';
import { count, duration, meter, paint, printable, size } from './format.js';
import { toBytes } from './paths.js';

const LARGEST = 10;
const LARGEST_INSIDE = 3;
const DUPLICATE_SETS = 5;
const COPIES = 3;
const PROBLEMS = 20;

const heading = (text) => `\n${paint('bold', text)}`;
const show = (path) => printable(toBytes(path).toString()) || '.';
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);
const andMore = (indent, rest, noun) =>
  rest > 0 ? [paint('dim', `${indent}… and ${count(rest, `more ${noun}`)}`)] : [];

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return [...groups];
}

/** `results[i]` is the scan of `tree.files[i]`. */
export function describeMap(name, tree, results) {
  const entries = [...tree.files.map(({ path }, index) => ({ path, ...results[index] })), ...tree.problems]
    .map((entry) => ({ ...entry, path: entry.path.slice(tree.root.length) }))
    .sort((a, b) => (a.path < b.path ? -1 : 1));
  const files = entries.filter((entry) => !entry.problem);
  const sizes = `${size(sum(files, 'bytes'))}, ${size(sum(files, 'compressed'))} compressed`;
  const totals = `${count(files.length, 'file')}, ${count(tree.folders, 'folder')}, ${sizes}`;
  const notes = [
    tree.links > 0 && `${count(tree.links, 'symbolic link')} not followed`,
    tree.hardLinks > 0 && `${count(tree.hardLinks, 'extra hard link')} not counted`,
  ].filter(Boolean);
  return [
    `${paint('bold', printable(name))}: ${files.length > 0 ? totals : 'no files to read'}`,
    ...(notes.length > 0 ? [paint('dim', notes.join(', '))] : []),
    ...(files.length > 0 ? [...describeSizes(files), ...describeDuplicates(files)] : []),
    ...describeProblems(entries.filter((entry) => entry.problem)),
  ].join('\n');
}

/** The files and folders directly inside `prefix`, largest first. */
function childrenOf(prefix, files) {
  const childOf = ({ path }) => path.slice(prefix.length, path.indexOf(sep, prefix.length) + 1 || undefined);
  return groupBy(files, childOf)
    .map(([name, inside]) => ({ name, inside, bytes: sum(inside, 'bytes'), compressed: sum(inside, 'compressed') }))
    .sort((a, b) => b.bytes - a.bytes);
}

function describeSizes(files) {
  const total = sum(files, 'bytes') || 1;
  const line = ({ bytes, compressed }, label) =>
    `  ${size(bytes).padStart(8)}  ${size(compressed).padStart(10)}  ${meter(bytes / total, 16)}  ${label}`;
  const children = childrenOf('', files);
  const lines = children.slice(0, LARGEST).flatMap((child) => {
    const isOpened = child.name.endsWith(sep) && child.bytes >= total / 10;
    const inner = isOpened ? childrenOf(child.name, child.inside).slice(0, LARGEST_INSIDE) : [];
    const branch = (index) => paint('dim', index === inner.length - 1 ? '└ ' : '├ ');
    return [line(child, show(child.name)), ...inner.map((item, index) => line(item, branch(index) + show(item.name)))];
  });
  const rest = children.slice(LARGEST);
  if (rest.length > 0) {
    const label = paint('dim', `… and ${count(rest.length, 'other')}`);
    lines.push(line({ bytes: sum(rest, 'bytes'), compressed: sum(rest, 'compressed') }, label));
  }
  return [heading('Sizes'), paint('dim', '      size  compressed'), ...lines];
}

function describeDuplicates(files) {
  const withContent = files.filter(({ bytes }) => bytes > 0);
  const sets = groupBy(withContent, ({ digest }) => digest)
    .map(([, copies]) => ({ copies, wasted: copies[0].bytes * (copies.length - 1) }))
    .filter(({ wasted }) => wasted > 0)
    .sort((a, b) => b.wasted - a.wasted);
  if (sets.length === 0) return [`${heading('Duplicates')}: none`];
  return [
    `${heading('Duplicates')}: ${count(sets.length, 'set')} of identical files, ${size(sum(sets, 'wasted'))} in extra copies`,
    ...sets
      .slice(0, DUPLICATE_SETS)
      .flatMap(({ copies }) => [
        `  ${count(copies.length, 'copy', 'copies')} of ${size(copies[0].bytes)}`,
        ...copies.slice(0, COPIES).map(({ path }) => `    ${show(path)}`),
        ...andMore('    ', copies.length - COPIES, 'file'),
      ]),
    ...andMore('  ', sets.length - DUPLICATE_SETS, 'set'),
  ];
}

function describeProblems(problems) {
  if (problems.length === 0) return [];
  return [
    `${heading('Skipped')}: ${count(problems.length, 'path')}`,
    ...problems.slice(0, PROBLEMS).map(({ path, problem }) => `  ${show(path)}: ${paint('yellow', problem)}`),
    ...andMore('  ', problems.length - PROBLEMS, 'path'),
  ];
}

/** `onPool.value` holds the scans, and `alone.value` the digests of the same files. */
export function describeTimes(onPool, alone) {
  const line = (label, { ms, stallMs }) =>
    `  ${label.padEnd(20)}${duration(ms).padStart(8)}${duration(stallMs).padStart(25)}`;
  const threads = new Set(onPool.value.map(({ threadId }) => threadId)).size;
  const lines = [
    heading('Hashing and compressing'),
    paint('dim', `${'time'.padStart(30)}${'worst event-loop stall'.padStart(25)}`),
    line(`pool, ${count(threads, 'thread')}`, onPool),
  ];
  if (!alone) return lines.join('\n');

  const changed = alone.value.filter((digest, index) => digest !== onPool.value[index].digest).length;
  const speed = `The pool ran at ${(alone.ms / onPool.ms).toFixed(2)}× the speed of one thread`;
  return [
    ...lines,
    line('one thread', alone),
    `  ${speed}${changed > 0 ? `; ${count(changed, 'file')} changed between the runs` : ', with the same hashes'}.`,
    ...(alone.ms < Math.min(200, onPool.ms)
      ? [paint('dim', '  With so little work, starting threads costs more than they save.')]
      : []),
  ].join('\n');
}
