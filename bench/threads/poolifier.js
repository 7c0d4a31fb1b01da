import { ThreadWorker } from 'poolifier';
import { add, echo, hash } from './one-argument.js';

export default new ThreadWorker({ add, echo, hash });
