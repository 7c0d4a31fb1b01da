import { greeting } from 'greeting';
import { ThreadPool } from 'offthread';
import { Edition, state } from '@app/edition';

export const describe = (): string => `${greeting(Edition.Current)}, ${state.isSetUp ? 'set up' : 'not set up'}`;

export async function sum(to: number): Promise<number> {
  return to === 0 ? 0 : to + (await ThreadPool.current.bind(() => import('./work')).sum(to - 1));
}

export const isLazy = async (): Promise<boolean> => (await import('./setup')).setup.length === 0;

export class Counter {
  #count = 0;
  next(): number {
    return ++this.#count;
  }
}
