// `bosswork status --queue`.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from 'bullmq';
import { Connection } from '../remote/connection.js';
import { liveNodes, type NodeStatus, WORKER_NAME } from '../remote/node-registry.js';
import { CHECK_REDIS, QueueError, reasonOf } from '../remote/redis-errors.js';
import { withTimeout } from '../util/clock.js';
import { formatCount, plural, printable } from '../util/text.js';
import type { StatusFlags } from './journal/flags.js';
import { loggerFor } from './log-flags.js';
import { exitStatusOf, StdoutSink } from '../output/sink.js';
import { queueOptionsOf } from './queue-flags.js';
import { screen } from '../os/screen.js';

const WATCH_INTERVAL = 1000;
const READ_TIMEOUT = 5000;

interface QueueStatus {
  queue: string;
  waiting: number;
  running: number;
  delayed: number;
  /** Jobs that have ended, and that their producer has not removed. */
  finished: number;
  nodes: NodeStatus[];
  /** BullMQ workers that do not describe themselves, such as the nodes of an older bosswork. */
  otherNodes: number;
}

async function readStatus(connection: Connection, queue: Queue): Promise<QueueStatus> {
  const [counts, nodes, clients] = await Promise.all([
    queue.getJobCounts('wait', 'prioritized', 'active', 'delayed', 'completed', 'failed'),
    liveNodes(connection),
    // Some servers forbid CLIENT LIST.
    queue.getWorkers().catch(() => []),
  ]);
  return {
    queue: connection.queue,
    waiting: counts.wait + counts.prioritized,
    running: counts.active,
    delayed: counts.delayed,
    finished: counts.completed + counts.failed,
    nodes,
    otherNodes: clients.filter(({ rawname }) => rawname && !rawname.endsWith(`:w:${WORKER_NAME}`)).length,
  };
}

function nodeLines({ host, pid, stopping, waitingFor, workers, running, done, failed }: NodeStatus): string[] {
  const counts = `${formatCount(running)} running, ${formatCount(done)} done, ${formatCount(failed)} failed`;
  return [
    `${host}, pid ${pid}${stopping ? ' (stopping)' : ''}: ${plural(workers.length, 'worker')}, ${counts}`,
    ...(waitingFor ? [`  ${waitingFor}`] : []),
    ...workers.map((worker) => `  worker ${worker.slot}, pid ${worker.pid}: ${worker.state}`),
  ];
}

function linesOf({ queue, waiting, running, delayed, finished, nodes, otherNodes }: QueueStatus): string[] {
  const counts = [
    `${formatCount(waiting)} waiting`,
    `${formatCount(running)} running`,
    ...(delayed > 0 ? [`${formatCount(delayed)} delayed`] : []),
    ...(finished > 0 ? [`${formatCount(finished)} finished and not collected`] : []),
    plural(nodes.length + otherNodes, 'node'),
  ];
  return [
    `${queue}: ${counts.join(', ')}`,
    ...nodes.flatMap(nodeLines),
    ...(otherNodes > 0 ? [`${plural(otherNodes, 'node')} with no details: an older bosswork, or plain BullMQ`] : []),
  ];
}

export async function printQueueStatus(flags: StatusFlags): Promise<number> {
  const connection = await Connection.open(queueOptionsOf('status', flags), loggerFor({}, 'warn'));
  const sink = new StdoutSink();
  const queue = connection.openQueue();
  try {
    do {
      const reading = connection.retry(() => readStatus(connection, queue));
      const status = await withTimeout(flags.watch ? Infinity : READ_TIMEOUT, reading);
      if (!status) throw new Error(`it did not answer within ${READ_TIMEOUT / 1000} s`);
      const lines = (flags.json ? [JSON.stringify(status)] : linesOf(status)).map(printable);
      if (flags.watch && !flags.json && sink.isTerminal && screen.isTerminal)
        screen.draw(lines.slice(0, screen.rows - 1));
      else sink.write(`${lines.join('\n')}\n`);
      if (flags.watch) await sleep(WATCH_INTERVAL);
    } while (flags.watch && !sink.error);
  } catch (error) {
    throw new QueueError(`Cannot read the queue at ${connection.address}: ${reasonOf(error)}. ${CHECK_REDIS}`);
  } finally {
    connection.close();
  }
  await sink.close();
  return exitStatusOf(sink);
}
