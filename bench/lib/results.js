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

/** Writes a run to the file for this Node. With `merge`, its figures replace only those with the same ids. */
export function saveResults(run, { merge }) {
  const path = join(directory, `node${parseInt(run.machine.node)}.json`);
  const earlier = merge && existsSync(path) ? readJson(path) : { ...run, figures: [] };
  const figures = new Map([...earlier.figures, ...run.figures].map((figure) => [figure.id, figure]));
  mkdirSync(directory, { recursive: true });
  writeFileSync(path, `${JSON.stringify({ ...earlier, figures: [...figures.values()] }, null, 1)}\n`);
  return relative(root, path);
}

/** Every saved run, the newest Node first. */
export function loadResults() {
  const files = existsSync(directory) ? readdirSync(directory).filter((file) => /^node\d+\.json$/.test(file)) : [];
  const runs = files.map((file) => readJson(join(directory, file)));
  return runs.sort((a, b) => parseInt(b.machine.node) - parseInt(a.machine.node));
}
