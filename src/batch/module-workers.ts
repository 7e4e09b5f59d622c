// The workers of a batch or a node whose jobs are run by a module.
import { messagePrinter } from '../display/messages.js';
import type { PoolExtensions } from '../pool/extensions.js';
import type { PoolOptions } from '../pool/options.js';
import { moduleFactoryOf } from '../pool/pool.js';
import type { ModuleFactory, ModuleOptions } from '../process/module-factory.js';
import { byLines } from '../util/lines.js';
import { screen } from '../os/screen.js';

/** Workers that run a module, and print to stderr. Under a live display, the boss relays their output. */
export function moduleWorkers(
  options: PoolOptions,
  requires: string | undefined,
  underDisplay: boolean,
  extensions?: PoolExtensions,
  warn = (message: string): void => messagePrinter().warn(message),
): ModuleFactory {
  if (options.workers === 0) process.stdout.write = process.stderr.write.bind(process.stderr);
  const relay = (lines: Buffer): void => screen.write(lines.at(-1) === 10 ? lines : `${lines.toString()}\n`);
  const output: Partial<ModuleOptions> = underDisplay
    ? { output: () => byLines(relay), terminalStreams: ['stdout', 'stderr'] }
    : { output: 'stderr' };
  return moduleFactoryOf(options, { requires, ...output, warn }, extensions);
}
