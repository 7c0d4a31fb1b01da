import { ThreadWorker } from 'poolifier';
import { add, echo, hash, chain, compute } from './one-argument.js';

export default new ThreadWorker({ add, echo, hash, chain, compute });
