// Runs in a consumer: keeps the locks of the jobs that it has fetched. BullMQ's own renewal gives up on a lock that has
// expired, even if nobody else has taken the job.
import type { Job } from 'bullmq';
import { messageOf } from '../../core/errors.js';
import type { Connection } from '../connection.js';

/**
 * Renews or wins back locks, and returns the positions of the jobs that are lost: those that another worker holds, and
 * those that have ended, failed an attempt or been replaced. A token is a worker's id, a colon and a number. SREM comes
 * first, so that this runs in a full Redis.
 */
const RENEW = `
local base, duration, lost = ARGV[1], ARGV[2], {}
for i, job in ipairs(cjson.decode(ARGV[3])) do
  local id, token, timestamp, attemptsMade = unpack(job)
  redis.call('SREM', KEYS[1], '')
  local holder = redis.call('GET', base .. id .. ':lock')
  local held = holder == token
  if not held then
    local stored = redis.call('HMGET', base .. id, 'timestamp', 'atm')
    if tonumber(stored[1]) == timestamp and (tonumber(stored[2]) or 0) == attemptsMade then
      if holder then
        held = string.match(holder, '^[^:]*') == string.match(token, '^[^:]*')
      elseif redis.call('LREM', base .. 'active', 1, id) > 0 or redis.call('ZREM', base .. 'prioritized', id) > 0
          or redis.call('LREM', base .. 'wait', -1, id) > 0 then
        redis.call('LPUSH', base .. 'active', id)
        redis.call('XADD', base .. 'events', '*', 'event', 'active', 'jobId', id, 'prev', 'waiting')
        held = true
      end
    end
  end
  if held then
    redis.call('SET', base .. id .. ':lock', token, 'PX', duration)
    redis.call('SREM', KEYS[1], id)
  else
    table.insert(lost, i - 1)
  end
end
return lost`;

/** The methods of a job that give up its lock, and the others whose failure would fail the job. */
const MOVES = ['moveToCompleted', 'moveToFailed', 'moveToWait', 'moveToDelayed'] as const;
const UPDATES = ['log', 'updateData'] as const;

const isLockError = (error: unknown): boolean =>
  /^(Missing (lock|key) for job|Lock mismatch for job|Job .* is not in the \w+ state)/.test(messageOf(error));

export class JobLocks {
  readonly stopRenewing: () => void;
  readonly #connection: Connection;
  readonly #duration: number;
  readonly #onLost: (job: Job) => void;
  /** The jobs whose locks are being renewed, by id. */
  readonly #held = new Map<string | undefined, Job>();
  readonly #lost = new WeakSet<Job>();
  readonly #unconfirmed = new Set<Job>();

  constructor(connection: Connection, duration: number, onLost: (job: Job) => void) {
    this.#connection = connection;
    this.#duration = duration;
    this.#onLost = onLost;
    const renewals = connection.repeat(Math.min(duration / 4, 60_000), async () => {
      if (this.#held.size > 0) await this.#renewOrLose([...this.#held.values()]);
    });
    connection.redis.on('ready', renewals.run);
    this.stopRenewing = renewals.stop;
  }

  /** How many jobs Redis has not yet confirmed to be finished or requeued. */
  get unconfirmed(): number {
    return this.#unconfirmed.size;
  }

  /**
   * Takes over a job's lock, and makes its methods outlast an outage. Returns false if the job was requeued while it ran
   * here, and has come back: the copy that is running then gets the lock.
   */
  hold(job: Job): boolean {
    const running = this.#held.get(job.id);
    if (running?.timestamp === job.timestamp && running.attemptsMade === job.attemptsMade) {
      this.#renewOrLose([running]).catch((error: unknown) => this.#connection.report(error));
      return false;
    }
    if (running) this.#lose(running);
    this.#held.set(job.id, job);
    this.#unconfirmed.add(job);
    for (const name of MOVES) this.#guard(job, name, true);
    for (const name of UPDATES) this.#guard(job, name, false);
    return true;
  }

  /** BullMQ calls some of these methods itself, so they are replaced on the job. */
  #guard(job: Job, name: (typeof MOVES | typeof UPDATES)[number], isMove: boolean): void {
    const method = Reflect.get(job, name) as (...args: unknown[]) => Promise<unknown>;
    const guarded = async (...args: unknown[]): Promise<unknown> => {
      // A renewal after the move would take a requeued job back.
      if (isMove) this.#release(job);
      try {
        return await this.#withLock(job, () => method.apply(job, args));
      } finally {
        if (isMove) this.#unconfirmed.delete(job);
      }
    };
    Reflect.set(job, name, guarded);
  }

  async #withLock(job: Job, call: () => Promise<unknown>): Promise<unknown> {
    const connection = this.#connection;
    while (!this.#lost.has(job)) {
      try {
        return await connection.retry(call);
      } catch (error) {
        if (!isLockError(error)) throw error;
        if ((await connection.retry(() => this.#renew([job]))).length > 0) this.#lose(job);
      }
    }
    // This has BullMQ leave the job alone.
    throw new connection.bullmq.WaitingError();
  }

  async #renewOrLose(jobs: Job[]): Promise<void> {
    for (const job of await this.#renew(jobs)) {
      if (this.#held.get(job.id) !== job) continue;
      this.#connection.warnings.warn({ job: job.id }, 'lost the lock on a job, and aborted this copy of it');
      this.#lose(job);
    }
  }

  /** Returns the jobs that are lost. */
  async #renew(jobs: Job[]): Promise<Job[]> {
    const connection = this.#connection;
    const list = jobs.map(({ id, token, timestamp, attemptsMade }) => [id, token, timestamp, attemptsMade]);
    const args = [connection.key('stalled'), connection.key(''), this.#duration, JSON.stringify(list)];
    return ((await connection.redis.eval(RENEW, 1, ...args)) as number[]).map((position) => jobs[position]);
  }

  #release(job: Job): void {
    if (this.#held.get(job.id) === job) this.#held.delete(job.id);
  }

  #lose(job: Job): void {
    this.#release(job);
    this.#lost.add(job);
    this.#unconfirmed.delete(job);
    this.#onLost(job);
  }
}
