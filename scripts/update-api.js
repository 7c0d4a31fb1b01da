// npm run api:update: accepts the present public API as the snapshot that the tests compare with.
import { writeFileSync } from 'node:fs';
import { ensureBuilt } from './lib/ensure-built.js';

await ensureBuilt();
const { describePublicApi, snapshotFile } = await import('./lib/public-api.js');
writeFileSync(snapshotFile, await describePublicApi());
console.log(`Wrote ${snapshotFile}`);
