// npm run soak [-- --seed N --calls N --deaths N --patience SECONDS --only KIND,KIND --verbose]
import { ensureBuilt } from './lib/ensure-built.js';

await ensureBuilt({ types: false });
await import('../soak/run.js');
