// Runs in the boss: warns of a `map()` or `stream()` that nobody has iterated, since it has run nothing.
import { onProcess } from '../../util/process-events.js';
import { warn } from '../../util/warning.js';

type Generator<Item> = AsyncGenerator<Item, void, undefined>;

export class UnreadIterators {
  /** By the name of the method. */
  readonly #counts = new Map<string, number>();
  #unhook: (() => void) | undefined;

  /** The generator calls `onStart` when its first item is asked for. Its `return()` discards it without a warning. */
  track<Item>(method: string, create: (onStart: () => void) => Generator<Item>): Generator<Item> {
    let isTracked = true;
    const forget = (): void => {
      if (isTracked) this.#count(method, -1);
      isTracked = false;
    };
    const generator = create(forget);
    const finish = generator.return.bind(generator);
    generator.return = (value) => (forget(), finish(value));
    this.#count(method, 1);
    return generator;
  }

  warn(exiting = false): void {
    for (const [method, count] of this.#counts) {
      const subject = count === 1 ? `A ${method}() was` : `${count} calls of ${method}() were`;
      const loop = `for await (const item of pool.${method}(…))`;
      warn(`${subject} never iterated, so nothing ran. \`await\` alone starts no job: write \`${loop}\`.`, exiting);
      this.#count(method, -count);
    }
  }

  #count(method: string, change: number): void {
    const count = (this.#counts.get(method) ?? 0) + change;
    if (count > 0) this.#counts.set(method, count);
    else this.#counts.delete(method);
    if (this.#counts.size > 0) return void (this.#unhook ??= onProcess('exit', () => this.warn(true)));
    this.#unhook?.();
    this.#unhook = undefined;
  }
}
