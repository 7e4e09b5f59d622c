import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';

const hasProc = existsSync('/proc/self/stat');

function read(path) {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

/** The state letter of a process, as ps shows it, or '' if there is none. */
export function stateOf(pid) {
  if (hasProc) return read(`/proc/${pid}/stat`).split(') ').at(-1).charAt(0);
  try {
    return execFileSync('ps', ['-o', 'state=', '-p', String(pid)], { encoding: 'utf8' })
      .trim()
      .charAt(0);
  } catch {
    return '';
  }
}

/** A zombie has ended, even if nothing has collected it yet. */
export const isAlive = (pid) => !['', 'Z', 'X'].includes(stateOf(pid));

/** Every live process, with its parent, and its command line followed by its environment. */
export function allProcesses() {
  if (!hasProc) {
    const lines = execFileSync('ps', ['-axEww', '-o', 'pid=,ppid=,command='], { encoding: 'utf8', maxBuffer: 1e8 });
    return [...lines.matchAll(/^\s*(\d+)\s+(\d+) (?!ps )(.*)$/gm)].map(([, pid, parent, text]) => ({
      pid: +pid,
      parent: +parent,
      text,
    }));
  }
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name) && isAlive(name))
    .map((pid) => ({
      pid: Number(pid),
      parent: Number(read(`/proc/${pid}/stat`).split(') ').at(-1).split(' ')[1]),
      text: `${read(`/proc/${pid}/cmdline`)} ${read(`/proc/${pid}/environ`)}`,
    }));
}

export const childrenOf = (pid) => allProcesses().filter(({ parent }) => parent === pid);

export const openDescriptors = () => readdirSync('/dev/fd').length;
