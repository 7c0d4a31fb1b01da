// What a framework's route or page shows. It runs on servers and in browsers.
import { ActorSystem, Task } from 'offthread';
import { pool } from './pool';

const work = pool.bind(() => import('./work'));

export async function probe(): Promise<string> {
  const system = new ActorSystem({ threads: 1 });
  try {
    const count = await system
      .bind(() => import('./work'))
      .Counter.get('a')
      .next();
    const doubled = await Task.run((n: number) => n * 2, 21);
    return [await work.describe(), await work.sum(3), await work.isLazy(), doubled, count].join(', ');
  } catch (error) {
    return String(error);
  } finally {
    await system.close();
  }
}
