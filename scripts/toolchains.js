// npm run toolchains [-- GROUP... --on node22 --once --match TEXT --keep]
import { join } from 'node:path';
import { ensureBuilt } from './lib/ensure-built.js';
import { ensureInstalled, root } from './lib/project.js';

await ensureBuilt();
ensureInstalled(join(root, 'toolchains'));
await import('../toolchains/run.js');
