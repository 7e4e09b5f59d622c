// Runs in the worker: undoes the `process.chdir()` of an attempt that has failed before it could change back.

/** Node caches it between calls of `chdir()`, so this costs no system call. */
export function workingDirectory(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

/** Returns false if the folder is gone. */
export function restoreWorkingDirectory(folder: string | undefined): boolean {
  try {
    if (folder !== undefined && folder !== workingDirectory()) process.chdir(folder);
    return true;
  } catch {
    return false;
  }
}
