// Runs in the boss: the warnings about a pool's module and workers. Each appears once per pool.
import { optionName, optionOrFlag } from '../core/option-names.js';
import { excerpt, printable } from '../util/text.js';
import { warn } from '../util/warning.js';
import type { WorkerWarning } from '../wire/messages.js';

const MIB = 2 ** 20;

export class ModuleWarnings {
  readonly #warn: (message: string) => void;
  readonly #given = new Set<string>();

  constructor(onWarning: (message: string) => void = warn) {
    this.#warn = onWarning;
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
      `A new worker uses ${Math.ceil(warning.memory / MIB)} MiB, which is more than ${optionName('maxWorkerMemory')} ` +
        'allows, so each worker is replaced after one job. That is slow. Raise the limit well above that size.',
    );
  }

  edited(path: string): void {
    const advice = optionOrFlag(
      'Call `pool.restart()` after an edit, to replace all workers.',
      'Start the command again to use only the new one.',
    );
    this.#once(
      'edited',
      `${printable(path)} has changed since the first worker loaded it. New workers load the new version, ` +
        `so results may come from both. ${advice}`,
    );
  }

  #once(about: string, message: string): void {
    if (this.#given.has(about)) return;
    this.#given.add(about);
    this.#warn(message);
  }
}
