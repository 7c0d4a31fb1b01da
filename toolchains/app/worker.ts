import { expose } from 'offthread/worker';
import * as other from './other.js';

expose({ work: () => import('./work.js'), other: () => other });
