// Runs in the boss: the V8 flags that have a function run longer before it is optimized. V8 renames such flags, and
// prints an error for one that it does not know, so Node is asked which of them it has.
import { execFile } from 'node:child_process';

/** About eight times V8's default for TurboFan, under its old and its new name, and five times that for Maglev. */
const WANTED = {
  'interrupt-budget': 540_000,
  'invocation-count-for-turbofan': 24_000,
  'invocation-count-for-maglev': 2000,
};

let known: Promise<string[]> | undefined;

/** Asking starts a process, so it is done once. If that fails, there are no flags. */
export const laterOptimization = (): Promise<string[]> =>
  (known ??= new Promise<string>((resolve) => {
    const env = { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
    execFile(process.execPath, ['--v8-options'], { env, windowsHide: true }, (_error, help) => resolve(help));
  }).then(
    (help) =>
      Object.entries(WANTED).flatMap(([name, value]) => (help.includes(`  --${name} (`) ? `--${name}=${value}` : [])),
    () => [],
  ));
