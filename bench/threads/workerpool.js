import workerpool from 'workerpool';
import { add, echo, hash } from './offthread.js';

workerpool.worker({ add, echo, hash, move: (bytes) => new workerpool.Transfer(bytes, [bytes.buffer]) });
