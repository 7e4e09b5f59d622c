// The entries of a journal's lock folder: how a run names its claim, and whether the run behind a claim lives.
//
// A claim is a file named `pid@startTime@id@host@bootId@pidNamespace@device`. Beside it is `id.fifo`, on that device,
// which the run keeps open. Earlier versions write and read only the first four fields. They pass over a name with
// fewer, so they never open the FIFO.
import { readdirSync, statSync } from 'node:fs';
import { hostname, uptime } from 'node:os';
import { join } from 'node:path';
import { system } from '../os/system.js';
import { now } from '../util/clock.js';

/** A claim from another machine, whose processes cannot be seen, expires if it has not been renewed for this long. */
const CLAIM_TTL = 60_000;
/** Every version renews its claim within this many milliseconds. The slowest does so about once a second. */
const RENEWAL_WAIT = 2500;
const POLL = 20;

export const FIFO_SUFFIX = '.fifo';

/** A file in the lock folder. Its name says whose it is, and it holds the run's live status. */
export interface Claim {
  path: string;
  pid: number;
  startTime: string;
  /** Set if the run is on another machine, or has another host name. */
  host: string | undefined;
  /** Only if it is `here` does `pid` name the run's process for this one. */
  place: 'here' | 'otherNamespace' | 'otherMachine';
  isLive: boolean;
  /** Whether it counts as live only because it has not expired yet. */
  expires: boolean;
}

const ownHost = (): string => encodeURIComponent(hostname());

export const lockFolderOf = (journal: string): string => `${journal}.lock`;

/** The name of a claim of this process. `device` is that of its FIFO, if it has one. */
export function claimName(id: string, device = ''): string {
  const { pid } = process;
  return [pid, system.startTimeOf(pid), id, ownHost(), system.bootId(), system.pidNamespace(), device].join('@');
}

const renewedAt = (path: string): number => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Blocks until the claim is renewed, or should have been. For an old claim it returns at once. */
function isBeingRenewed(path: string): boolean {
  const last = renewedAt(path);
  const deadline = now() + RENEWAL_WAIT - Math.max(0, Date.now() - last);
  while (now() < deadline) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, POLL);
    const latest = renewedAt(path);
    if (latest !== last) return latest !== 0;
  }
  return false;
}

function claimOf(folder: string, name: string): Claim | undefined {
  const [pidText, startTime = '', id, from, bootId, namespace, device] = name.split('@') as (string | undefined)[];
  if (from === undefined) return undefined;
  const [path, pid, hasOwnHost] = [join(folder, name), Number(pidText), from === ownHost()];
  const isThisMachine = (bootId ?? system.bootId()) === system.bootId() && (hasOwnHost || Boolean(bootId));
  const claim = { path, pid, startTime, host: isThisMachine && hasOwnHost ? undefined : from, expires: false };
  const byExpiry = (place: Claim['place']): Claim => {
    // With this host's name, a claim from before the last boot is this machine's own.
    const ttl = hasOwnHost ? Math.min(CLAIM_TTL, uptime() * 1000) : CLAIM_TTL;
    return { ...claim, place, isLive: Date.now() - renewedAt(path) <= ttl, expires: true };
  };
  if (!isThisMachine) return byExpiry('otherMachine');
  const isHeld = device ? system.isFifoHeld(join(folder, `${id}${FIFO_SUFFIX}`), device) : undefined;
  // An earlier version does not name its namespace, so only finding its process shows that it is this one.
  const isHere = (namespace ?? '') === system.pidNamespace() || (!namespace && system.isRunning(pid, startTime));
  if (isHere) return { ...claim, place: 'here', isLive: isHeld ?? system.isRunning(pid, startTime) };
  if (isHeld === undefined && !hasOwnHost) return byExpiry('otherNamespace');
  return { ...claim, place: 'otherNamespace', isLive: isHeld ?? isBeingRenewed(path) };
}

/** `journal` is a real path. Throws if there is no lock folder. */
export function claimsOn(journal: string): Claim[] {
  const folder = lockFolderOf(journal);
  return readdirSync(folder).flatMap((name) => claimOf(folder, name) ?? []);
}

/** Names a claim's process in a message, as in `pid 7 on build-2`. */
export function describeProcess({ pid, host, place }: Claim): string {
  return `pid ${pid}${host ? ` on ${host}` : place === 'here' ? '' : ' in another pid namespace'}`;
}
