// Recognizes a pm2 ecosystem file, and says how to turn it into a config.
import { isRecord } from '../core/checks.js';

/** pm2's options, and the closest ones here. Names that differ only by `_`, such as `wait_ready`, work as they are. */
const EQUIVALENTS = new Map([
  ['script', 'worker'],
  ['instances', 'workers'],
  ['args', 'argv'],
  ['node_args', 'execArgv'],
  ['listen_timeout', 'startTimeout'],
  ['kill_timeout', 'shutdownTimeout'],
  ['max_memory_restart', 'maxWorkerMemory'],
  ['restart_delay', 'respawnDelay'],
  ['exp_backoff_restart_delay', 'respawnDelay'],
  ['out_file', 'logFile'],
  ['error_file', 'logFile'],
]);

/** Throws if the config has pm2's form or pm2's options. */
export function refusePm2Config(config: Record<string, unknown>): void {
  const apps = config.apps === undefined ? undefined : [config.apps].flat().filter(isRecord);
  const names = new Set((apps ?? [config]).flatMap((app) => Object.keys(app)));
  // Once renamed, pm2's 0 would be accepted, and would start no workers.
  const usesAllCpus = (apps ?? [config]).some(({ instances }) => [0, '0', 'max'].includes(instances as string));
  const renames = [...EQUIVALENTS]
    .filter(([name]) => names.has(name))
    .map(([name, ours]) => `\`${name}\` to \`${ours}\``);
  if (!apps && renames.length === 0) return;
  const advice = [
    apps ? 'It is a pm2 ecosystem file. Give each app a config of its own, without `apps`.' : "It has pm2's options.",
    ...(renames.length > 0 ? [`Rename ${renames.join(', ')}.`] : []),
    ...(usesAllCpus ? ['For all CPUs, leave `workers` out.'] : []),
    'See docs/deploys.md, "Coming from pm2".',
  ];
  throw new Error(advice.join(' '));
}
