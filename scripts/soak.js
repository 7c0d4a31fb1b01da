// npm run soak [-- --seed N --calls N --deaths N --patience SECONDS --only KIND,KIND --verbose]
// It runs once over each transport, unless OFFTHREAD_TRANSPORT names one.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ensureBuilt } from './lib/ensure-built.js';
import { root } from './lib/project.js';

await ensureBuilt({ types: false });
const chosen = process.env.OFFTHREAD_TRANSPORT;
for (const OFFTHREAD_TRANSPORT of chosen ? [chosen] : ['shared', 'messages']) {
  const args = [join(root, 'soak/run.js'), ...process.argv.slice(2)];
  const env = { ...process.env, OFFTHREAD_TRANSPORT };
  if (spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status !== 0) process.exit(1);
}
