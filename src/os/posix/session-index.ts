// A process table by session. It is built once per table, so that a search for one worker looks only at its own processes.
import type { ProcessInfo, ProcessTable } from './process-table.js';

export interface SessionInfo {
  /** Oldest first. */
  readonly members: ProcessInfo[];
  /** The other sessions in which its members have children. */
  readonly children: Set<number>;
}

export interface SessionIndex {
  /** Without session 0 and that of this process, which are no worker's. */
  readonly sessions: Map<number, SessionInfo>;
  /** The members of those whose parent is init, or a subreaper above this process. */
  readonly orphans: ProcessInfo[];
}

const indexes = new WeakMap<ProcessTable, SessionIndex>();

function adoptersIn(table: ProcessTable): Set<number> {
  const adopters = new Set([1]);
  for (let pid = table.get(process.pid)?.parent; pid && !adopters.has(pid); pid = table.get(pid)?.parent) {
    adopters.add(pid);
  }
  return adopters;
}

function build(table: ProcessTable): SessionIndex {
  const own = table.get(process.pid)?.session;
  const processes = [...table.values()].filter(({ session }) => session !== 0 && session !== own);
  const sessions = new Map<number, SessionInfo>();
  for (const each of processes.sort((a, b) => a.startTime - b.startTime || a.pid - b.pid)) {
    const known = sessions.get(each.session);
    if (known) known.members.push(each);
    else sessions.set(each.session, { members: [each], children: new Set() });
  }
  for (const { parent, session } of processes) {
    const above = table.get(parent)?.session ?? 0;
    if (above !== session) sessions.get(above)?.children.add(session);
  }
  const adopters = adoptersIn(table);
  return { sessions, orphans: processes.filter(({ parent }) => adopters.has(parent)) };
}

/** The table must not change afterwards. */
export function sessionIndexOf(table: ProcessTable): SessionIndex {
  let index = indexes.get(table);
  if (!index) indexes.set(table, (index = build(table)));
  return index;
}
