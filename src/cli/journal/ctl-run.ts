// `bosswork ctl --journal`: controls a live `bosswork run`.
import { existsSync, realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '../../core/errors.js';
import { missingFile } from '../../core/files.js';
import { liveClaimOn } from '../../journal/live-run.js';
import { isRunning } from '../../os/posix/identity.js';
import { sendRequest, socketBeside } from '../../service/control/socket.js';
import type { RunRequest } from '../run/run-control.js';

const POLL = 50;

/** Returns why the run has refused the request, if it has. A stop is waited for. */
export async function controlRun(journal: string, request: RunRequest): Promise<string | undefined> {
  const problem = missingFile(journal);
  if (problem) throw new UsageError(problem);
  const claim = liveClaimOn(journal);
  if (!claim)
    throw new UsageError(`No run is using the journal ${journal}. \`bosswork status\` says how the last one ended.`);
  if (claim.host) throw new UsageError(`The run is on ${claim.host}. Control it from there.`);
  const socket = socketBeside(realpathSync(journal));
  // The socket is opened just after the lock is taken.
  for (let tries = 0; tries < 20 && !existsSync(socket); tries++) await sleep(POLL);
  if (!existsSync(socket)) {
    throw new UsageError(
      `The run (pid ${claim.pid}) has no control socket. A script's pool opens none, nor does an earlier version. To stop it, send it TERM.`,
    );
  }
  const reply = await sendRequest(socket, request, 'run');
  if (!reply.ok) return reply.error;
  while (request.action === 'stop' && isRunning(claim.pid)) await sleep(POLL);
  return undefined;
}
