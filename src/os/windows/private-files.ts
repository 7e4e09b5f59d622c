// Files that other users cannot read. Windows ignores a file's mode, and goes by its access control list (ACL).
// The binary layouts are those of Microsoft's [MS-DTYP]: SID 2.4.2, ACE 2.4.4, ACL 2.4.5, SECURITY_DESCRIPTOR 2.4.6.
import { openSync } from 'node:fs';
import { toNamespacedPath } from 'node:path';
import { api, checked, withHandle } from './api.js';

const TOKEN_QUERY = 0x8;
const TOKEN_USER = 1;
const SHARE_ALL = 0x7;
const CREATE_NEW = 1;
const INVALID_HANDLE = -1;
const OWNER_AND_DACL = 0x1 | 0x4;
const FILE_ALL_ACCESS = 0x1f01ff;
/** FILE_READ_DATA, GENERIC_ALL and GENERIC_READ. */
const READS = 0x1 | 0x10000000 | 0x80000000;
/** SE_DACL_PRESENT, SE_DACL_PROTECTED (nothing is inherited from the folder) and SE_SELF_RELATIVE. */
const CONTROL = 0x4 | 0x1000 | 0x8000;
const ACCESS_DENIED_ACE = 1;
const INHERIT_ONLY_ACE = 0x8;
/** An ACL has at most 64 KiB. */
const MAX_DESCRIPTOR = 66_000;

/** SYSTEM (S-1-5-18) and Administrators (S-1-5-32-544), who can read any file, as root can. SIDs are kept in hex. */
const PRIVILEGED = ['010100000000000512000000', '01020000000000052000000020020000'];
/** OWNER RIGHTS (S-1-3-4). */
const OWNER = '010100000000000304000000';

const sidAt = (bytes: Buffer, at: number): string => bytes.toString('hex', at, at + 8 + 4 * bytes[at + 1]);

let user: string | undefined;

function currentUser(): string {
  if (user) return user;
  const [token, found] = [Buffer.alloc(8), Buffer.alloc(256)];
  checked('OpenProcessToken', api().OpenProcessToken(api().GetCurrentProcess(), TOKEN_QUERY, token));
  const start = api().addressOf(found);
  withHandle(token.readBigInt64LE(), (handle) =>
    checked('GetTokenInformation', api().GetTokenInformation(handle, TOKEN_USER, found, found.length, Buffer.alloc(4))),
  );
  // A TOKEN_USER begins with a pointer to the SID, which lies in the same buffer.
  return (user = sidAt(found, Number(found.readBigUInt64LE() - start)));
}

/** A security descriptor that gives these SIDs full access, and nobody else any. */
function descriptorFor(sids: string[]): Buffer {
  const entries = sids.map((sid) => {
    const entry = Buffer.concat([Buffer.alloc(8), Buffer.from(sid, 'hex')]);
    entry.writeUInt16LE(entry.length, 2);
    entry.writeUInt32LE(FILE_ALL_ACCESS, 4);
    return entry;
  });
  const acl = Buffer.concat([Buffer.from([2, 0, 0, 0, entries.length, 0, 0, 0]), ...entries]);
  acl.writeUInt16LE(acl.length, 2);
  const header = Buffer.alloc(20);
  header[0] = 1;
  header.writeUInt16LE(CONTROL, 2);
  header.writeUInt32LE(header.length, 16);
  return Buffer.concat([header, acl]);
}

/** The file gets its ACL as it is created. A later change would leave a moment in which others could open it. */
export function openPrivate(path: string, flags: string): number {
  const descriptor = descriptorFor([...new Set([currentUser(), ...PRIVILEGED])]);
  // SECURITY_ATTRIBUTES has 24 bytes. The descriptor that it points to follows, so that both live equally long.
  const security = Buffer.alloc(24 + descriptor.length);
  security.writeUInt32LE(24);
  security.writeBigUInt64LE(api().addressOf(security) + 24n, 8);
  descriptor.copy(security, 24);
  const handle = api().CreateFileW(toNamespacedPath(path), 0, SHARE_ALL, security, CREATE_NEW, 0, 0);
  // The file exists, or Node is about to say what is wrong.
  if (Number(handle) === INVALID_HANDLE) return openSync(path, flags);
  api().CloseHandle(handle);
  return openSync(path, flags.replace('x', ''));
}

export function howToMakePrivate(path: string): string | undefined {
  const bytes = Buffer.alloc(MAX_DESCRIPTOR);
  const found = api().GetFileSecurityW(toNamespacedPath(path), OWNER_AND_DACL, bytes, bytes.length, Buffer.alloc(4));
  const [owner, acl] = [bytes.readUInt32LE(4), bytes.readUInt32LE(16)];
  if (!found || owner === 0 || acl === 0) return 'put it on an NTFS drive, where it can have permissions';
  const trusted = new Set([currentUser(), OWNER, ...PRIVILEGED]);
  if (!trusted.has(sidAt(bytes, owner))) return 'run as the user who owns the file';
  for (let left = bytes.readUInt16LE(acl + 4), at = acl + 8; left > 0; left--, at += bytes.readUInt16LE(at + 2)) {
    const grants = bytes[at] !== ACCESS_DENIED_ACE && !(bytes[at + 1] & INHERIT_ONLY_ACE);
    if (grants && bytes.readUInt32LE(at + 4) & READS && !trusted.has(sidAt(bytes, at + 8)))
      return "remove other users' access, with icacls or on the Security tab of its properties";
  }
  return undefined;
}
