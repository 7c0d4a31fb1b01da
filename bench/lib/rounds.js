import { fork } from 'node:child_process';

const CONTENDER = new URL('./contender.js', import.meta.url);

/** Measures a row and gives its figures: the row's own, then those in `also`. */
export async function runRow(group, row, contenders, { rounds, seconds }) {
  const results = Object.fromEntries(contenders.map((name) => [name, []]));
  const failures = {};
  const prepared = JSON.stringify((contenders.length > 0 && (await row.prepare?.())) || null);

  for (let round = 0; round < (row.rounds?.(rounds) ?? rounds); round++) {
    // Each round starts with another contender, so that none always follows the same one.
    for (const name of contenders.map((_, index) => contenders[(index + round) % contenders.length])) {
      if (name in failures) continue;
      try {
        results[name].push(await runAlone([group.id, row.id, name, String(seconds), prepared], 60 + 10 * seconds));
      } catch (error) {
        failures[name] = error.message;
        delete results[name];
      }
    }
  }

  return [row, ...(row.also ?? [])].map(({ id, title, unit, peers = [], target, aim, chart, inMean }) => {
    const samplesOf = (list) => list.map((result) => Number((result[id] ?? result).toPrecision(5)));
    const samples = Object.fromEntries(Object.entries(results).map(([name, list]) => [name, samplesOf(list)]));
    return { id, group: group.title, title, unit, peers, target, aim, chart, inMean, samples, failures };
  });
}

function runAlone(args, limitSeconds) {
  return new Promise((resolve, reject) => {
    const stdio = ['ignore', 'inherit', 'pipe', 'ipc'];
    // Node reads these certificates as it starts. Some pools pass the variable on to their child processes and some do not.
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
    const child = fork(CONTENDER, args, { env, stdio, timeout: limitSeconds * 1000, killSignal: 'SIGKILL' });
    let result;
    let errors = '';
    child.stderr.on('data', (chunk) => (errors += chunk));
    child.on('message', (message) => (result = message));
    child.on('error', reject);
    child.on('close', (code, signal) => {
      if (code === 0 && result != null) return resolve(result);
      process.stderr.write(errors);
      const cause = errors.match(/^\w*Error\b.*/m)?.[0] ?? `ended with ${signal ?? code} and no result`;
      reject(new Error(child.killed ? `no result in ${limitSeconds} s` : cause));
    });
  });
}
