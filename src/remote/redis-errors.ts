// What the errors of Redis and ioredis mean. None is passed on as a `cause`, because it may hold the password.
import { optionOrFlag } from '../core/option-names.js';
import { messageOf } from '../core/errors.js';

export class QueueError extends Error {
  override readonly name = 'QueueError';
  readonly code = 'ERR_QUEUE';
}

export const CHECK_REDIS = 'Check that Redis is running, and look at its log.';

export const BAD_PASSWORD = 'it refuses the user name or password';

/** The server is a replica, or has just become one. Redis 6 puts the code in the middle of a script's error. */
export const isDemoted = (error: unknown): boolean => /(^|-)(READONLY|MASTERDOWN|UNBLOCKED) /.test(messageOf(error));

export const isFull = (error: unknown): boolean => messageOf(error).includes('OOM command not allowed');

/** After a reconnect, ioredis resends a single command, but aborts a pipeline that was partly answered. */
export const isDisconnect = (error: unknown): boolean =>
  /^(Connection is closed|Command aborted due to connection close|\w+ (ECONNRE|ETIMEDOUT|EPIPE))/.test(
    messageOf(error),
  );

const TEMPORARY =
  /(^|-|: )(LOADING|BUSY|MISCONF|NOREPLICAS|CLUSTERDOWN|TRYAGAIN) |max number of clients|Connection is closed|Too many Cluster redirections|Failed to refresh slots|None of startup nodes/;

/** Whether the same command can succeed later, with no change on our side. */
export const isTemporary = (error: unknown): boolean =>
  isDisconnect(error) || isDemoted(error) || TEMPORARY.test(messageOf(error));

/** The error as the end of a sentence, with no password. */
export function reasonOf(error: unknown): string {
  const { errors, lastNodeError } = error as { errors?: unknown[]; lastNodeError?: unknown };
  const text = messageOf(errors?.at(-1) ?? lastNodeError ?? error).replace(/\.? script: .*|\.$/s, '');
  // Redis echoes the arguments of an unknown command, which may include the password.
  return /WRONGPASS|NOAUTH|\b(AUTH|HELLO)\b/i.test(text) ? BAD_PASSWORD : text;
}

/** Why a server that answers cannot hold a queue, if the error shows that. */
export function findMisconfiguration(error: unknown, keys: string): string | undefined {
  const reason = reasonOf(error);
  if (isDemoted(error)) return 'it is a read-only replica. Give the address of the primary';
  if (/^(MOVED|CROSSSLOT|CLUSTERDOWN Hash slot)/.test(reason))
    return `it is part of a Redis Cluster. Set \`cluster\` in ${connectionName()}`;
  if (/NOPERM|user executing the script/.test(reason))
    return `its user needs permission to run scripts and to use the keys ${keys}* (${reason})`;
  if (/unknown command .eval/i.test(reason))
    return `it runs no scripts. If it is a Sentinel, set \`sentinels\` in ${connectionName()}`;
  return undefined;
}

function connectionName(): string {
  return optionOrFlag('`connection` (--queue-connection)', 'the file of --queue-connection');
}
