// The process that one contender has to itself for one round. To profile a row, run it by hand:
//   node --cpu-prof bench/lib/contender.js calls add offthread 3
import { loadGroup } from './groups.js';

const [group, id, contender, seconds = '1', json] = process.argv.slice(2);
const row = (await loadGroup(group)).rows.find((candidate) => candidate.id === id);
const prepared = json ? JSON.parse(json) : await row.prepare?.();

// Some pools do not keep the process alive while they work.
setInterval(() => {}, 2 ** 30);
const result = await row.contenders[contender]({ seconds: Number(seconds), prepared });

if (process.send) await new Promise((resolve) => process.send(result, resolve));
else console.log(result);
process.exit(0);
