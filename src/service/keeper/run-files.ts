// Takes a service's pid file and control socket, unless a live service has them.
import { socketStateOf } from '../../os/posix/unix-socket.js';
import type { Request } from '../control/requests.js';
import { openControl, removeStaleSockets, socketBeside } from '../../os/control-socket.js';
import type { ServeOptions } from '../options.js';
import { inRealFolder } from '../paths.js';
import { type PidFile, readPidFile, runningAlready, writePidFile } from './pid-file.js';

/** What is wrong with a file that cannot be read is reported when it is written. */
function tryReadPidFile(path: string): PidFile | undefined {
  try {
    return readPidFile(path);
  } catch {
    return undefined;
  }
}

/** Leaves the pid file alone unless all of `sockets` are free. Returns a function that removes it. */
async function acquirePidFile(path: string, sockets: string[]): Promise<() => void> {
  const owner = tryReadPidFile(path);
  const state = await socketStateOf(socketBeside(path)).catch(() => undefined);
  if (state === 'listening') throw runningAlready(path, owner);
  // The stale socket goes first. Beside the new pid file, it would tell another start that this one has died.
  await removeStaleSockets(sockets);
  return writePidFile(path, state === 'stale' ? owner : undefined);
}

/** Creates the pid file and the control socket, and returns a function that removes them. Throws if they are in use. */
export async function acquireRunFiles(
  { pidFile, control }: ServeOptions,
  perform: (request: Request) => Promise<unknown>,
): Promise<() => void> {
  const named = [control, pidFile && socketBeside(pidFile)].flatMap((path) => (path ? inRealFolder(path) : []));
  const paths = [...new Set(named)];
  const removePidFile = pidFile === undefined ? undefined : await acquirePidFile(inRealFolder(pidFile), paths);
  try {
    const closeControl = paths.length > 0 ? await openControl(paths, perform) : undefined;
    return () => {
      closeControl?.();
      removePidFile?.();
    };
  } catch (error) {
    removePidFile?.();
    throw error;
  }
}
