// Runs in the boss: the warnings about a pool's module and workers. Each appears once per pool.
import { excerpt, printable } from '../util/text.js';
import { warn } from '../util/warning.js';
import type { WorkerWarning } from '../wire/messages.js';

/** Where warnings go, and their words: a script's differ from the command's. */
export interface WarningStyle {
  warn(message: string): void;
  maxMemoryName: string;
  /** How to change all workers to a new version of the module, if there is a way. */
  restartName?: string;
}

const FOR_SCRIPTS: WarningStyle = { warn, maxMemoryName: '`maxWorkerMemory`', restartName: '`pool.restart()`' };
const MIB = 2 ** 20;

export class ModuleWarnings {
  readonly #style: WarningStyle;
  readonly #given = new Set<string>();

  constructor(style = FOR_SCRIPTS) {
    this.#style = style;
  }

  report(warning: WorkerWarning): void {
    if (warning.about === 'sharedMemory') {
      return this.#once(
        warning.about,
        `The SharedArrayBuffer at ${excerpt(warning.path, 200)} was copied, because processes share no memory. ` +
          'Neither side sees what the other writes to it. Return the changes, or share a file. ' +
          'If a copy is what you want, send an ArrayBuffer.',
      );
    }
    this.#once(
      warning.about,
      `A new worker uses ${Math.ceil(warning.memory / MIB)} MiB, which is more than ${this.#style.maxMemoryName} ` +
        'allows, so each worker is replaced after one job. That is slow. Raise the limit well above that size.',
    );
  }

  edited(path: string): void {
    const { restartName } = this.#style;
    const advice = restartName
      ? `Call ${restartName} after an edit, to replace all workers.`
      : 'Start the command again to use only the new one.';
    this.#once(
      'edited',
      `${printable(path)} has changed since the first worker loaded it. New workers load the new version, ` +
        `so results may come from both. ${advice}`,
    );
  }

  #once(about: string, message: string): void {
    if (this.#given.has(about)) return;
    this.#given.add(about);
    this.#style.warn(message);
  }
}
