// Runs in the boss: sends workers the V8 flags that have a function run longer before it is optimized. V8 renames such
// flags, and prints an error for one that it does not know, so Node is asked which of them it has.
import { execFile } from 'node:child_process';
import type { OptimizationFlags } from '../wire/messages.js';
import type { Transport } from './transport.js';

/** The first is TurboFan's threshold in Node 20. */
const WANTED = {
  'interrupt-budget': 540_000,
  'invocation-count-for-turbofan': 100_000,
  'invocation-count-for-maglev': 5000,
};

function flagsIn(help: string): OptimizationFlags {
  const flags: OptimizationFlags = { later: [], defaults: [] };
  for (const [name, value] of Object.entries(WANTED)) {
    const byDefault = new RegExp(`(?<=default: )--${name}=\\d+`).exec(help);
    if (!byDefault) continue;
    flags.later.push(`--${name}=${value}`);
    flags.defaults.push(byDefault[0]);
  }
  return flags;
}

let known: Promise<OptimizationFlags> | undefined;

/** Asking starts a process, so it is done once. If that fails, there are no flags. */
const askNode = (): Promise<OptimizationFlags> =>
  (known ??= new Promise<string>((resolve) => {
    const env = { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
    execFile(process.execPath, ['--v8-options'], { env, windowsHide: true }, (_error, help) => resolve(help));
  })
    .catch(() => '')
    .then(flagsIn));

/** Only for a pool that starts with a batch: a few jobs do not repay the asking, and late flags gain little. */
export class LaterOptimization {
  /** The workers that have not been sent the flags, by slot. */
  readonly #waiting = new Map<number, Transport>();
  #isWanted = false;

  add(worker: Transport, slot: number): void {
    this.#waiting.set(slot, worker);
    if (this.#isWanted) this.start();
  }

  start(): void {
    this.#isWanted = true;
    for (const worker of this.#waiting.values()) {
      void askNode().then((flags) => worker.send({ type: 'v8Flags', flags }));
    }
    this.#waiting.clear();
  }
}
