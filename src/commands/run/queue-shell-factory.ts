// The worker factory of `bosswork work --command`.
import { type InputShape, ShellFactory, type ShellOptions } from './shell-factory.js';
import type { CommandTemplate } from '../template/template.js';

/** Shell workers for jobs from a queue. Those come from many inputs, so each job carries its own input shape. */
export class QueueShellFactory extends ShellFactory {
  constructor(options: ShellOptions) {
    super(options);
    // Check at startup: a node that only found out at the first record would fail every job in the queue.
    this.checkSyntax((name) => !/,|\.\./.test(name));
  }

  override get savesOutcomes(): boolean {
    return true;
  }

  override prepare(job: unknown): { data: unknown; template: CommandTemplate } {
    const { data, shape = {} } = job as { data: unknown; shape?: InputShape };
    return { data, template: this.compile(data, shape) };
  }
}
