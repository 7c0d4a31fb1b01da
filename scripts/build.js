// npm run build [-- --no-types] [-- --force]
//
// package.json also runs this as `prepack`, for a tarball, and as `postprepare`, for the `npm install` that npm runs
// in its clone of a git dependency. `prepare` would do for both, but npm 11 warns whoever installs a tarball that has it.
import { parseArgs } from 'node:util';
import { ensureBuilt } from './lib/ensure-built.js';

const { values } = parseArgs({ options: { 'no-types': { type: 'boolean' }, force: { type: 'boolean' } } });
await ensureBuilt({ types: !values['no-types'], force: values.force });
