import workerpool from 'workerpool';
import { add, echo, hash, chain, compute } from './offthread.js';

workerpool.worker({ add, echo, hash, chain, compute, move: (bytes) => new workerpool.Transfer(bytes, [bytes.buffer]) });
