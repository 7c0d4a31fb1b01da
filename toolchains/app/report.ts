// Makes one call, and prints its result or why it failed.
import { ThreadPool } from 'offthread';
import { options } from './options.ts';
import { where } from './where.ts';

const task = new ThreadPool(options).bind(where('work')).describe(2, 3);
try {
  console.log(JSON.stringify(task.resultSync()));
} catch (error) {
  console.log(`${(error as Error).name}: ${(error as Error).message}`);
}
