// Formats a service's status and dump as text.
import { formatDuration } from '../../util/clock.js';
import { plural, printable } from '../../util/text.js';
import type { ProcessDump, Status } from './requests.js';

const mebibytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MiB`;

/** Ends a message of unknown origin with a full stop. */
export const sentence = (text: string): string => text.replace(/[^.?]$/, '$&.');

/** How many of the wanted slots have a running worker of the current generation. */
export function runningCount({ workers, generation, size }: Status): number {
  const running = workers.filter((worker) => worker.state === 'running' && worker.generation === generation);
  return new Set(running.map(({ slot }) => slot).filter((slot) => slot <= Math.max(1, size))).size;
}

function tableOf(workers: Status['workers']): string[] {
  const rows = [
    ['SLOT', 'PID', 'GENERATION', 'STATE', 'UPTIME', 'MEMORY'],
    ...workers.map((worker) => [
      ...[worker.slot, worker.pid, worker.generation, worker.state].map(String),
      formatDuration(worker.uptime),
      worker.memory > 0 ? mebibytes(worker.memory) : '-',
    ]),
  ];
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join('  ')
      .trimEnd(),
  );
}

export function statusLines(status: Status): string[] {
  const { name, version, pid, keeper, uptime, generation, module, size, draining = [] } = status;
  const old = draining.length > 0 ? `, ${plural(draining.length, 'generation')} draining` : '';
  const boss = `boss ${pid}${keeper ? ` (kept by ${keeper})` : ''}, version ${version}, up ${formatDuration(uptime)}`;
  return [
    `${name}: ${boss}, generation ${generation}${module ? ` of ${module}` : ''}, ${runningCount(status)} of ${plural(size, 'worker')} running${old}`,
    ...tableOf(status.workers),
    ...[status.error, status.warning].filter((line) => line !== undefined),
  ].map(printable);
}

function formatCounts(names: string[]): string {
  const countOf = (name: string): number => names.filter((other) => other === name).length;
  return [...new Set(names)].map((name) => `${countOf(name)} × ${name}`).join(', ') || 'nothing';
}

export function dumpLines(dumps: ProcessDump[]): string[] {
  return dumps
    .flatMap(({ role, pid, memory, stack, waitsOn }) => [
      `${role}, pid ${pid}`,
      `  memory: ${Object.entries(memory)
        .map(([name, bytes]) => `${name} ${mebibytes(bytes)}`)
        .join(', ')}`,
      ...(waitsOn ? [`  stack: none, its event loop is free and waits on ${formatCounts(waitsOn)}`] : ['  stack:']),
      ...stack.map((frame) => `    ${frame}`),
    ])
    .map(printable);
}
