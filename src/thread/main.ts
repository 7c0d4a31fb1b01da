// The entry of the threads that a pool starts itself.
import { serveCalls } from './thread.js';

serveCalls();
