// npm run bench [-- ROW_OR_GROUP... --only CONTENDER --rounds N --seconds S --save --list]
import { join } from 'node:path';
import { ensureBuilt } from './lib/ensure-built.js';
import { ensureInstalled, root } from './lib/project.js';

await ensureBuilt({ types: false });
ensureInstalled(join(root, 'bench'));
await import('../bench/run.js');
