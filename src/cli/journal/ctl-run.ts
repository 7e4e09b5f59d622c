// `bosswork ctl --journal`: controls a live `bosswork run`.
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '../../core/errors.js';
import { missingFile } from '../../core/files.js';
import { describeProcess } from '../../journal/claims.js';
import { liveClaimOn } from '../../journal/live-run.js';
import { isRunning } from '../../os/posix/identity.js';
import { sendRequest, socketBeside, watchListener } from '../../os/control-socket.js';
import type { RunRequest } from '../../batch/run-control.js';

const POLL = 50;

/** Returns why the run has refused the request, if it has. A stop is waited for. */
export async function controlRun(journal: string, request: RunRequest): Promise<string | undefined> {
  const problem = missingFile(journal);
  if (problem) throw new UsageError(problem);
  const claim = liveClaimOn(journal);
  if (!claim)
    throw new UsageError(`No run is using the journal ${journal}. \`bosswork status\` says how the last one ended.`);
  if (claim.place === 'otherMachine') throw new UsageError(`The run is on ${claim.host}. Control it from there.`);
  const socket = socketBeside(realpathSync(journal));
  // The socket is opened just after the lock is taken.
  for (let tries = 0; tries < 20 && !existsSync(socket); tries++) await sleep(POLL);
  if (!existsSync(socket)) {
    const why = lstatSync(socket, { throwIfNoEntry: false })
      ? 'has its control socket in a temporary folder that cannot be seen from here. Control it from where it runs.'
      : "has no control socket. A script's pool opens none, nor does an earlier version. To stop it, send it TERM.";
    throw new UsageError(`The run (${describeProcess(claim)}) ${why}`);
  }
  // The lock is no sign of the end, because a run gives it up before it has written the last of its output.
  const watch = request.action === 'stop' ? await watchListener(socket, 'run') : undefined;
  try {
    const reply = await sendRequest(socket, request, 'run');
    if (!reply.ok) return reply.error;
    await watch?.ended;
  } finally {
    watch?.close();
  }
  // A process closes its sockets a moment before it is gone.
  while (watch && claim.place === 'here' && isRunning(claim.pid, claim.startTime)) await sleep(POLL);
  return undefined;
}
