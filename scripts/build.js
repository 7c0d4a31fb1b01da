// npm run build [-- --no-types] [-- --force]
import { parseArgs } from 'node:util';
import { ensureBuilt } from './lib/ensure-built.js';

const { values } = parseArgs({ options: { 'no-types': { type: 'boolean' }, force: { type: 'boolean' } } });
await ensureBuilt({ types: !values['no-types'], force: values.force });
