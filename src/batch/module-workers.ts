// The workers of a batch or a node whose jobs are run by a module.
import type { PoolExtensions } from '../pool/extensions.js';
import type { PoolOptions } from '../pool/options.js';
import { moduleFactoryOf } from '../pool/pool.js';
import type { ModuleFactory } from '../process/module-factory.js';
import { byLines } from '../util/lines.js';
import { screen } from '../os/screen.js';

/** Workers that run a module, and print to stderr. Under a live display, the boss relays their output. */
export function moduleWorkers(
  options: PoolOptions,
  requires: string | undefined,
  underDisplay: boolean,
  extensions?: PoolExtensions,
): ModuleFactory {
  if (options.workers === 0) process.stdout.write = process.stderr.write.bind(process.stderr);
  const relay = (lines: Buffer): void => screen.write(lines.at(-1) === 10 ? lines : `${lines.toString()}\n`);
  return moduleFactoryOf(options, { requires, output: underDisplay ? () => byLines(relay) : 'stderr' }, extensions);
}
