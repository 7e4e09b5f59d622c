// Runs in the boss: measures the resident memory of workers, each with the processes that would be killed with it.
import { UsageError } from '../../core/errors.js';
import { readProc } from './proc.js';
import { infoFromProc, type ProcessInfo, readTable } from './process-table.js';
import type { ProcessTree } from './process-tree.js';
import { RecentProcesses } from './recent-processes.js';

const isLinux = (): boolean => process.platform === 'linux';
const sum = (amounts: number[]): number => amounts.reduce((total, amount) => total + amount, 0);

/** Throws unless this process can see its own size. `subject` is the option or flag that needs it. */
export function checkMeasurable(subject: string): void {
  if ((isLinux() ? infoFromProc(process.pid) : readTable().get(process.pid))?.rss()) return;
  const source = isLinux() ? '/proc' : 'the program ps';
  throw new UsageError(
    `${subject} does not work here, because it needs ${source} to measure memory. Make that available, or set no limit.`,
  );
}

/** The proportional set size, in which a page that n processes share counts 1/n. It takes milliseconds per GiB. */
function pssOf(pid: number): number | undefined {
  const match = /^Pss: +(\d+) kB$/m.exec(readProc(`${pid}/smaps_rollup`));
  return match ? Number(match[1]) * 1024 : undefined;
}

/** A sum of RSS counts a shared page once per process, so a large worker would double for a moment at each spawn. */
function withoutDoubleCounting(members: ProcessInfo[]): number {
  const sizes = new Map(members.map((each) => [each.pid, each.rss()]));
  // A child of vfork() has its parent's address space until it calls exec(), and reports all of its figures.
  const distinct = members.filter((each) => each.rss() !== sizes.get(each.parent));
  // Parents first: a share grows when a child lets go of a page, and must not be added to the child's older one.
  distinct.sort((a, b) => a.startTime - b.startTime || a.pid - b.pid);
  const shares = distinct.map(({ pid }) => (distinct.length > 1 ? pssOf(pid) : undefined));
  // Read last, so that no job is blamed for a process of the job before it.
  const current = distinct.map(({ pid }) => infoFromProc(pid)?.rss() ?? 0);
  return Math.max(...current, sum(current.map((rss, i) => Math.min(rss, shares[i] ?? rss))));
}

export class MemorySampler {
  readonly #recent = isLinux() ? new RecentProcesses() : undefined;

  /**
   * Calls `onExcess` for each tree that uses more than `limit` bytes, right after measuring it. `trees` must hold all
   * that will ever be asked about, apart from those that start later.
   */
  sample(trees: ProcessTree[], limit: number, onExcess: (tree: ProcessTree, bytes: number) => void): void {
    const table = this.#recent?.read(trees) ?? readTable();
    for (const tree of trees) {
      const members = tree.find(table);
      this.#recent?.keep(members);
      let bytes = sum(members.map((each) => each.rss()));
      if (bytes > limit && this.#recent) bytes = withoutDoubleCounting(members);
      if (bytes > limit) onExcess(tree, bytes);
    }
  }
}
