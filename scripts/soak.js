// npm run soak [-- --seed N --calls N --deaths N --patience SECONDS --only KIND,KIND --verbose]
// It runs once over each transport, unless OFFTHREAD_TRANSPORT names one.
// npm run soak -- --remote [--seed N --passes N --only FAULT,FAULT] tries remote calls instead.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ensureBuilt } from './lib/ensure-built.js';
import { root } from './lib/project.js';

await ensureBuilt({ types: false });
const isRemote = process.argv.includes('--remote');
const chosen = process.env.OFFTHREAD_TRANSPORT || (isRemote && 'shared');
for (const OFFTHREAD_TRANSPORT of chosen ? [chosen] : ['shared', 'messages']) {
  const args = [join(root, isRemote ? 'soak/remote/run.js' : 'soak/run.js'), ...process.argv.slice(2)];
  const env = { ...process.env, OFFTHREAD_TRANSPORT };
  if (spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status !== 0) process.exit(1);
}
