// Values that are large enough for each of the codec's quick paths, with one element that does not fit the path.
import fc from 'fast-check';
import { anyValue } from './values.js';

class Node {}

const ELEMENTS = [
  (i) => i,
  (i) => i * 1000 - 5000,
  (i) => i / 7,
  (i) => [i / 3, i],
  (i) => [i / 3, -i, 1],
  (i) => `string ${'x'.repeat(i % 60)}${i}`,
  (i) => ['on', 'off', 'unknown', 'a longer name that repeats'][i % 4],
  (i) => `€${i}`,
  (i) => ({ id: i, name: `name ${i}`, at: { x: i / 2 }, tags: ['a', `t${i % 5}`] }),
  (i) => ({ [`k${i}`]: i, [`f${i % 3}`]: null }),
  (i) => Object.fromEntries(Array.from({ length: i % 50 ? 2 : 126 + (i % 3) }, (_, n) => [`c${n}`, n])),
  (i) => Object.assign(new Node(), { type: 'Node', start: i }),
];

const CONTAINERS = [
  (list) => list,
  (list) => new Set(list),
  (list) => new Map(list.entries()),
  (list) => ({ ...list }),
  (list) => Object.fromEntries(Object.entries(list).map(([key, value]) => [`key ${key}`, value])),
];

const isObject = (value) => typeof value === 'object' && value !== null;
const getter = (value) => ({ enumerable: true, get: () => value });

/** Each changes the list, or the element `at` in it. */
const ODDITIES = [
  () => {},
  (list, at, odd) => (list[at] = odd),
  (list, at, odd) => (list[at] = odd),
  (list, at) => (list[at] = [-0, NaN, undefined, 2 ** 31, 1n, '1'][at % 6]),
  (list, at) => delete list[at],
  (list, at, odd) => (list.extra = odd),
  (list, at, odd) => delete list[at] && (list.extra = odd),
  (list, at, odd) => Object.defineProperty(list, at, getter(odd)),
  (list, at) => (list[at] = list[at >> 1]),
  (list, at) => list.forEach((_, i) => i > at && i % 2 && (list[i] = list[i - at - 1])),
  (list, at) => (list[at] = list),
  (list, at, odd) => isObject(list[at]) && (list[at].extra = odd),
  (list, at) => isObject(list[at]) && (list[at].parent = list),
  (list, at) => isObject(list[at]) && delete list[at][Object.keys(list[at])[0]],
  (list, at, odd) => isObject(list[at]) && Object.defineProperty(list[at], Object.keys(list[at])[0], getter(odd)),
  (list, at) => Object.defineProperty(list, at, { enumerable: false }),
  (list) => Object.freeze(list),
];

export const largeValue = fc
  .record({
    length: fc.constantFrom(24, 25, 127, 128, 300, 1001, 2300),
    place: fc.oneof(fc.constantFrom(0, -1), fc.nat(2300)),
    element: fc.constantFrom(...ELEMENTS),
    contain: fc.oneof(fc.constant(CONTAINERS[0]), fc.constantFrom(...CONTAINERS)),
    spoil: fc.constantFrom(...ODDITIES),
    odd: anyValue,
  })
  .map(({ length, place, element, contain, spoil, odd }) => {
    const list = Array.from({ length }, (_, i) => element(i));
    spoil(list, (place + length) % length, odd);
    return contain(list);
  });
