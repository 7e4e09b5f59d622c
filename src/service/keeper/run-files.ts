import type { Request } from '../control/requests.js';
import { openControl, socketBeside } from '../control/socket.js';
import type { ServeOptions } from '../options.js';
import { inRealFolder } from '../paths.js';
import { writePidFile } from './pid-file.js';

/** Creates the pid file and the control socket, and returns a function that removes them. Throws if they are in use. */
export async function acquireRunFiles(
  { pidFile, control }: ServeOptions,
  perform: (request: Request) => Promise<unknown>,
): Promise<() => void> {
  const removePidFile = pidFile === undefined ? undefined : writePidFile(inRealFolder(pidFile));
  try {
    const paths = [control, pidFile && socketBeside(pidFile)].flatMap((path) => (path ? inRealFolder(path) : []));
    const closeControl = paths.length > 0 ? await openControl([...new Set(paths)], perform) : undefined;
    return () => {
      closeControl?.();
      removePidFile?.();
    };
  } catch (error) {
    removePidFile?.();
    throw error;
  }
}
