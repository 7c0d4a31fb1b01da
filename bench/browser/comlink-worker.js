import { expose } from 'comlink';
import { add, echo } from './work.js';

expose({ add, echo });
