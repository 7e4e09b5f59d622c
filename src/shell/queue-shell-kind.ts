import { type InputShape, ShellKind } from './shell-kind.js';
import type { Template } from './template.js';

/** Shells for jobs from a queue. Those come from many inputs, so each brings the shape of its own. */
export class QueueShellKind extends ShellKind {
  override prepare(job: unknown): { data: unknown; template: Template } {
    const { data, shape = {} } = job as { data: unknown; shape?: InputShape };
    return { data, template: this.compile(data, shape) };
  }
}
