// The files that a generation runs, with symlinks resolved. The replacement of a dead boss starts from these, because
// the links may lead to a release that has failed its restart.
import { existsSync } from 'node:fs';
import type { Release } from './control/requests.js';
import type { Settings } from './options.js';
import { inRealFolder, locate, realPathOf } from './paths.js';

export function releasePaths({ worker, config, cwd, linkedCwd, envFile = [] }: Settings): Release['paths'] {
  return {
    worker: realPathOf(worker),
    // The paths in a config start at the folder that names it.
    config: config && inRealFolder(locate(config, linkedCwd)),
    cwd: cwd && realPathOf(cwd),
    linkedCwd: linkedCwd && realPathOf(linkedCwd),
    envFile: [envFile].flat().map(realPathOf),
  };
}

export const releaseExists = ({ paths }: Release): boolean =>
  Object.values(paths)
    .flat()
    .every((path: string | undefined) => path === undefined || existsSync(path));
