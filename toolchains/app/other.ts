// First loaded by a thread that is blocked on it.
import { state } from './sibling.js';

export const marks = (): number => state.marks;
