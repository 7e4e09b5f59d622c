/** A first-in, first-out queue whose `shift` stays cheap at any length. */
export class Deque<T> {
  #items: (T | undefined)[] = [];
  #head = 0;

  get length(): number {
    return this.#items.length - this.#head;
  }

  get first(): T | undefined {
    return this.#head < this.#items.length ? this.#items[this.#head] : undefined;
  }

  push(item: T): void {
    this.#compact();
    this.#items.push(item);
  }

  /** Pushes all the items, and may keep the array. */
  append(items: T[]): void {
    if (this.length === 0) {
      this.#items = items;
      this.#head = 0;
      return;
    }
    this.#compact();
    for (let i = 0; i < items.length; i++) this.#items.push(items[i]);
  }

  /** Fills the place that `shift` left, and tells whether there was one. */
  unshift(item: T): boolean {
    if (this.#head === 0) return false;
    this.#items[--this.#head] = item;
    return true;
  }

  shift(): T | undefined {
    if (this.#head === this.#items.length) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    return item;
  }

  shiftWhile(passes: (item: T) => boolean): void {
    const items = this.#items;
    while (this.#head < items.length && passes(items[this.#head] as T)) items[this.#head++] = undefined;
  }

  toArray(): T[] {
    return this.#items.slice(this.#head) as T[];
  }

  #compact(): void {
    if (this.#head < 1024 || this.#head * 2 < this.#items.length) return;
    this.#items = this.#items.slice(this.#head);
    this.#head = 0;
  }
}
