import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';

export const hasProc = existsSync(`/proc/${process.pid}`);

function read(path) {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

/** The fields of /proc/PID/stat that follow the name. */
const statOf = (pid) => read(`/proc/${pid}/stat`).split(') ').at(-1).split(' ');
const [STATE, PARENT, START_TIME] = [0, 1, 19];
const ENDED = ['', 'Z', 'X'];

/** The state letter of a process, as ps shows it, or '' if there is none. */
export function stateOf(pid) {
  if (hasProc) return statOf(pid)[STATE];
  try {
    return execFileSync('ps', ['-o', 'state=', '-p', String(pid)], { encoding: 'utf8' })
      .trim()
      .charAt(0);
  } catch {
    return '';
  }
}

/** A zombie has ended, even if nothing has collected it yet. */
export const isAlive = (pid) => !ENDED.includes(stateOf(pid));

/** Every live process, with its parent, and its command line followed by its environment. */
export const allProcesses = () => processesSince(0);

/** The same, but it may leave out those that are older than this process, and so cannot descend from it. */
export const newerProcesses = () => processesSince(Number(statOf('self')[START_TIME]));

function processesSince(startTime) {
  if (!hasProc) {
    const lines = execFileSync('ps', ['-axEww', '-o', 'pid=,ppid=,command='], { encoding: 'utf8', maxBuffer: 1e8 });
    return [...lines.matchAll(/^\s*(\d+)\s+(\d+) (?!ps )(.*)$/gm)].map(([, pid, parent, text]) => ({
      pid: +pid,
      parent: +parent,
      text,
    }));
  }
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => ({ pid, stat: statOf(pid) }))
    .filter(({ stat }) => !ENDED.includes(stat[STATE]) && Number(stat[START_TIME]) >= startTime)
    .map(({ pid, stat }) => ({
      pid: Number(pid),
      parent: Number(stat[PARENT]),
      text: `${read(`/proc/${pid}/cmdline`)} ${read(`/proc/${pid}/environ`)}`,
    }));
}

export const childrenOf = (pid) => allProcesses().filter(({ parent }) => parent === pid);

export const openDescriptors = () => readdirSync('/dev/fd').length;
