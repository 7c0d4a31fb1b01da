// Loaded on both sides.
import { AsyncLocal, registerClass } from 'offthread';

export const user = new AsyncLocal<string>('user');

export class Point {
  x = 3;
  y = 4;
  length(): number {
    return Math.hypot(this.x, this.y);
  }
}
registerClass(Point, 'Point');

export class QuotaError extends Error {
  code = 'E_QUOTA';
}
registerClass(QuotaError, 'QuotaError');
