// Runs in the boss: sends workers the V8 flags that have a function run longer before it is optimized. V8 renames such
// flags, and prints an error for one that it does not know, so Node is asked which of them it has.
import { spawnSync } from 'node:child_process';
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

let known: OptimizationFlags | undefined;

/**
 * It blocks for about 20 ms while the workers start. So the flags come before the first job, and the process cannot
 * outlive the pool. If asking fails, there are no flags.
 */
function askNode(): OptimizationFlags {
  const env = { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
  const options = { env, windowsHide: true, encoding: 'utf8', timeout: 2000, killSignal: 'SIGKILL' } as const;
  return flagsIn(spawnSync(process.execPath, ['--v8-options'], options).stdout ?? '');
}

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
    for (const worker of this.#waiting.values()) worker.send({ type: 'v8Flags', flags: (known ??= askNode()) });
    this.#waiting.clear();
  }
}
