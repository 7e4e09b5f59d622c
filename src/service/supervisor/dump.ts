// Runs in the boss: collects the memory and the stack of each process, for `ctl dump`.
import type { ProcessDump } from '../control/requests.js';
import type { Generation } from './generation.js';

export async function dumpProcesses(generations: Generation[]): Promise<ProcessDump[]> {
  const boss = { memory: process.memoryUsage(), stack: [], waitsOn: process.getActiveResourcesInfo() };
  const workers = generations.flatMap(({ workers, number }) =>
    workers.map(async ({ slot, pid, controller }) => ({
      role: `worker ${slot} of generation ${number}`,
      pid,
      ...(await controller.dump()),
    })),
  );
  return [{ role: 'boss', pid: process.pid, ...boss }, ...(await Promise.all(workers))];
}
