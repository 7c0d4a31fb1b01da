import { expose } from '../../dist/browser/worker.js';

expose({ work: () => import('./work.js') });
