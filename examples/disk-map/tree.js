import { lstatSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { sep } from 'node:path';
import { RAW, explain, toBytes } from './paths.js';

/**
 * Lists the regular files under a directory. As with `du`, links are not followed and hard links count once.
 *
 * @param {string} directory
 * @param {AbortSignal} signal
 * @param {(files: number) => void} report
 */
export function listTree(directory, signal, report) {
  const root = withSlash(realpathSync.native(directory, RAW));
  const tree = { root, files: [], folders: 0, links: 0, hardLinks: 0, problems: [] };
  const inodes = new Set();
  const pending = [root];

  const attempt = (path, action) => {
    signal.throwIfAborted();
    try {
      const problem = action(path);
      if (problem) tree.problems.push({ path, problem });
    } catch (error) {
      if (!error?.syscall) throw error;
      tree.problems.push({ path, problem: explain(error) });
    }
  };

  const visit = (path) => {
    const stats = lstatSync(toBytes(path), { bigint: true });
    const inode = `${stats.dev}:${stats.ino}`;
    if (stats.isDirectory()) {
      tree.folders++;
      pending.push(path + sep);
    } else if (stats.isSymbolicLink()) {
      const problem = problemWithLink(path);
      if (problem) return problem;
      tree.links++;
    } else if (!stats.isFile()) {
      return `not a regular file (${stats.isFIFO() ? 'a named pipe' : stats.isSocket() ? 'a socket' : 'a device'})`;
    } else if (inodes.has(inode)) {
      tree.hardLinks++;
    } else {
      if (stats.nlink > 1) inodes.add(inode);
      tree.files.push({ path, size: Number(stats.size) });
    }
  };

  while (pending.length > 0) {
    attempt(pending.pop(), (folder) => {
      for (const name of readdirSync(toBytes(folder), RAW)) attempt(folder + name, visit);
    });
    report(tree.files.length);
  }
  return tree;
}

function problemWithLink(path) {
  const target = statSync(toBytes(path), { throwIfNoEntry: false });
  if (!target) return 'broken link: its target does not exist';
  if (target.isDirectory() && path.startsWith(withSlash(realpathSync.native(toBytes(path), RAW)))) {
    return 'link loop: it points to a folder that holds it';
  }
}

const withSlash = (path) => (path.endsWith(sep) ? path : path + sep);
