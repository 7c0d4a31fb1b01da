export interface HeapNode {
  /** Kept by the heap; -1 outside it. */
  heapIndex: number;
}

/** A binary heap that can also remove from the middle. */
export class Heap<T extends HeapNode> {
  readonly #nodes: T[] = [];
  readonly #precedes: (a: T, b: T) => boolean;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.#precedes = precedes;
  }

  get first(): T | undefined {
    return this.#nodes.length > 0 ? this.#nodes[0] : undefined;
  }

  add(node: T): void {
    this.#settle(node, this.#nodes.push(node) - 1);
  }

  remove(node: T): void {
    if (node.heapIndex < 0) return;
    const last = this.#nodes.pop() as T;
    if (last !== node) this.#settle(last, node.heapIndex);
    node.heapIndex = -1;
  }

  /** Moves the gap at `index` up or down to where `node` belongs. */
  #settle(node: T, index: number): void {
    const nodes = this.#nodes;
    for (;;) {
      let next = (index - 1) >> 1;
      if (index === 0 || !this.#precedes(node, nodes[next])) {
        next = 2 * index + 1;
        if (next + 1 < nodes.length && this.#precedes(nodes[next + 1], nodes[next])) next++;
        if (next >= nodes.length || !this.#precedes(nodes[next], node)) break;
      }
      (nodes[index] = nodes[next]).heapIndex = index;
      index = next;
    }
    (nodes[index] = node).heapIndex = index;
  }
}
