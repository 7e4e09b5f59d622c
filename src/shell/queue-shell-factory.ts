import { type InputShape, ShellFactory, type ShellOptions } from './shell-factory.js';
import type { Template } from './template.js';

/** Shells for jobs from a queue. Those come from many inputs, so each brings the shape of its own. */
export class QueueShellFactory extends ShellFactory {
  constructor(options: ShellOptions) {
    super(options);
    // A node that waited for the first record would fail every job of the queue.
    this.checkSyntax((name) => !/,|\.\./.test(name));
  }

  override prepare(job: unknown): { data: unknown; template: Template } {
    const { data, shape = {} } = job as { data: unknown; shape?: InputShape };
    return { data, template: this.compile(data, shape) };
  }
}
