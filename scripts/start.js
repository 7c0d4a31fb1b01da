// npm start [-- DIR]
import { ensureBuilt } from './lib/ensure-built.js';

await ensureBuilt({ types: false });
// npm moves to the package's root, but a relative DIR is meant from where the user stands.
if (process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) process.chdir(process.env.INIT_CWD);
await import('../examples/disk-map/main.js');
