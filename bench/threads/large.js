import { makeRow } from '../lib/values.js';

export const makeRows = (length) => Array.from({ length }, (_, id) => makeRow(id));
export const scoreOf = (rows, index) => rows[index].score;
