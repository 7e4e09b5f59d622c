// Runs in the worker: the calls of `readFile`, `writeFile` and `cp` that are under way. Node 26 leaves them out of
// `process.getActiveResourcesInfo()`. The hook would slow every job, so it is on only while the worker ends.
import { createHook } from 'node:async_hooks';

/** The classes of such requests. Those of crypto also end in `Job`, but a synchronous one never reports its end. */
const FILE_JOB = /(File|Dir)Job$/;

const pending = new Set<number>();

/** Names each as Node names other requests to the file system. */
export const pendingFileJobs = (): string[] => Array.from(pending, () => 'FSReqCallback');

/** Notes those that start from now on, until the returned function is called. */
export function watchFileJobs(): () => void {
  const hook = createHook({
    init(id, type, _trigger, resource) {
      if (type === 'FSREQCALLBACK' && FILE_JOB.test(resource.constructor.name)) pending.add(id);
    },
    after: (id) => void pending.delete(id),
  }).enable();
  return () => (hook.disable(), pending.clear());
}
