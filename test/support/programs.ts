import { spawnSync } from 'node:child_process';

/** Whether a program that some tests need is installed. If not, says how to get it. `.ci/run` fails on a skipped test. */
export function hasProgram(name, debianPackage) {
  const found = spawnSync('sh', ['-c', 'command -v "$0"', name]).status === 0;
  const advice = `apt-get install ${debianPackage}, or with Homebrew`;
  if (!found) process.stderr.write(`Tests that need ${name} are skipped. To run them, install it: ${advice}.\n`);
  return found;
}
