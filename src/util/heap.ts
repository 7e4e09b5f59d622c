// A binary heap whose items know their place in it, so that any of them can be moved or removed.

export interface HeapItem {
  /** -1 while it is in no heap. */
  heapIndex: number;
}

export class Heap<T extends HeapItem> {
  readonly #items: T[] = [];
  readonly #goesBefore: (a: T, b: T) => boolean;

  constructor(goesBefore: (a: T, b: T) => boolean) {
    this.#goesBefore = goesBefore;
  }

  /** In no useful order. */
  get items(): readonly T[] {
    return this.#items;
  }

  get first(): T | undefined {
    return this.#items.length > 0 ? this.#items[0] : undefined;
  }

  get second(): T | undefined {
    return this.#items.length > 1 ? this.#items[this.#firstChild(0)] : undefined;
  }

  /** Adds an item, or moves one whose rank has changed. */
  place(item: T): void {
    const items = this.#items;
    let i = item.heapIndex < 0 ? items.push(item) - 1 : item.heapIndex;
    while (i > 0 && this.#goesBefore(item, items[(i - 1) >> 1])) i = this.#move((i - 1) >> 1, i);
    while (2 * i + 1 < items.length) {
      const child = this.#firstChild(i);
      if (!this.#goesBefore(items[child], item)) break;
      i = this.#move(child, i);
    }
    items[(item.heapIndex = i)] = item;
  }

  remove(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.#items.pop();
    if (!last || last === item) return;
    last.heapIndex = index;
    this.place(last);
  }

  #firstChild(parent: number): number {
    const items = this.#items;
    const left = 2 * parent + 1;
    return left + 1 < items.length && this.#goesBefore(items[left + 1], items[left]) ? left + 1 : left;
  }

  /** Returns the place that is now free. */
  #move(from: number, to: number): number {
    (this.#items[to] = this.#items[from]).heapIndex = to;
    return from;
  }
}
