import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join, relative } from 'node:path';
import { readJson, root } from '../../scripts/lib/project.js';

const directory = join(root, 'bench/results');

export function describeMachine() {
  return {
    node: process.versions.node,
    system: `${process.platform} ${process.arch}`,
    cpu: cpus()[0]?.model.trim() ?? 'unknown processor',
    cores: availableParallelism(),
    peers: readJson(join(root, 'bench/package.json')).dependencies,
  };
}

const methodOf = ({ machine, rounds, seconds }) => JSON.stringify([machine, rounds, seconds]);

/** Writes a run to the file for this Node. With `merge`, its figures replace only those with the same ids. */
export function saveResults(run, { merge }) {
  const path = join(directory, `node${parseInt(run.machine.node)}.json`);
  const earlier = merge && existsSync(path) ? readJson(path) : run;
  const figures = new Map([...earlier.figures, ...run.figures].map((figure) => [figure.id, figure]));
  // A file states one method for all its figures.
  if (figures.size > run.figures.length && methodOf(earlier) !== methodOf(run)) {
    throw new Error(`Not saved: ${relative(root, path)} has rows from another machine, --rounds or --seconds.`);
  }
  mkdirSync(directory, { recursive: true });
  writeFileSync(path, `${JSON.stringify({ ...run, figures: [...figures.values()] }, null, 1)}\n`);
  return relative(root, path);
}

/** Every saved run, the newest Node first. */
export function loadResults() {
  const files = existsSync(directory) ? readdirSync(directory).filter((file) => /^node\d+\.json$/.test(file)) : [];
  const runs = files.map((file) => readJson(join(directory, file)));
  return runs.sort((a, b) => parseInt(b.machine.node) - parseInt(a.machine.node));
}
