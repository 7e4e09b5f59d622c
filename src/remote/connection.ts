// A queue's connections to Redis: ours, and the copies that BullMQ makes of it. Each is replaced when it breaks, goes
// silent or ends up on a replica.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue, QueueOptions } from 'bullmq';
import type { Redis } from 'ioredis';
import { optionOrFlag } from '../core/option-names.js';
import type { Logger } from '../log/logger.js';
import { KeepAlive, withTimeout } from '../util/clock.js';
import { addressOf, type Client, createClient, isCluster, loadPeer } from './clients.js';
import type { CheckedQueueOptions } from './queue-options.js';
import {
  BAD_PASSWORD,
  findMisconfiguration,
  isDemoted,
  isDisconnect,
  isTemporary,
  QueueError,
  reasonOf,
} from './redis-errors.js';
import { checkSilence } from './silence-check.js';
import { CountedWarnings } from './warnings.js';

const CONNECT_TIMEOUT = 5000;
const RETRY_DELAY = 250;
/** What `reconnectOnError` returns to have the command sent again on the new connection. */
const RESEND = 2;
const IS_REPLICA = 'READONLY the server is a replica';

/** BullMQ's scripts that move a job towards its end. They must run in a full Redis, or it would never empty. */
const DRAINING_SCRIPTS = /^(move|remove|retry|addLog|updateData)/;

/** Fails as BullMQ's scripts would on a replica, across the slots of a cluster, or without permission. Changes nothing. */
const PROBE = `
redis.call('DEL', KEYS[1], KEYS[2])
redis.call('HDEL', KEYS[1], '')
redis.call('LREM', KEYS[1], 1, '')
redis.call('SREM', KEYS[1], '')
redis.call('ZREM', KEYS[1], '')
redis.call('XLEN', KEYS[1])
redis.call('GET', KEYS[1])
return redis.call('TIME')`;

function adviceFor(reason: string, url: string | undefined): string {
  if (reason !== BAD_PASSWORD) return 'Check the address, and that Redis is running there.';
  return url?.includes('%')
    ? 'In a URL, write % as %25.'
    : `Check both, in the URL or in ${optionOrFlag('`connection`', 'the file of --queue-connection')}.`;
}

export class Connection {
  readonly bullmq = loadPeer('bullmq') as typeof import('bullmq');
  /** A `Cluster` has the same commands. */
  readonly redis: Redis;
  readonly address: string;
  readonly queue: string;
  readonly warnings: CountedWarnings;
  /** Whether it was ever lost, in which case Redis may have gone back to an earlier state. */
  wasLost = false;
  readonly #prefix: string;
  readonly #logger: Logger;
  readonly #clients: Client[] = [];
  readonly #silenceTimer: NodeJS.Timeout;
  #mayReadInfo = true;
  #closed = false;

  /** Rejects within seconds if Redis is unreachable or unfit. After a later disconnect, it reconnects indefinitely. */
  static async open(options: CheckedQueueOptions, logger: Logger): Promise<Connection> {
    const connection = new Connection(options, logger);
    const keepAlive = new KeepAlive();
    keepAlive.set(true);
    try {
      const refused = new Promise<never>((_, reject) => connection.redis.on('error', reject));
      if (!(await withTimeout(CONNECT_TIMEOUT, Promise.race([connection.#probe(), refused]))))
        throw new Error(`it did not answer within ${CONNECT_TIMEOUT / 1000} s`);
    } catch (error) {
      connection.close();
      const [fault, reason] = [findMisconfiguration(error, connection.key('')), reasonOf(error)];
      const advice = fault ? '' : ` ${adviceFor(reason, options.url)}`;
      throw new QueueError(
        `Cannot ${fault ? 'use' : 'reach'} Redis at ${connection.address}: ${fault ?? reason}.${advice}`,
      );
    } finally {
      keepAlive.dispose();
    }
    connection.#logOutages();
    return connection;
  }

  private constructor(options: CheckedQueueOptions, logger: Logger) {
    this.queue = options.queue;
    this.#prefix = options.prefix;
    this.#logger = logger;
    this.warnings = new CountedWarnings(logger);
    this.redis = this.#adopt(createClient(options)) as Redis;
    this.address = addressOf(this.redis);
    this.#silenceTimer = setInterval(() => this.#servers().forEach(checkSilence), 1000).unref();
    const defineCommand = this.redis.defineCommand.bind(this.redis);
    // Redis lets a script go past `maxmemory` if its first write cannot use memory.
    const firstWrite = `redis.call('DEL', string.char(${Buffer.from(this.key('bosswork:none')).join()}));`;
    this.redis.defineCommand = (name, script) =>
      defineCommand(name, DRAINING_SCRIPTS.test(name) ? { ...script, lua: firstWrite + script.lua } : script);
  }

  /** The options that every BullMQ class needs. */
  get bullmqOptions(): Pick<QueueOptions, 'connection' | 'prefix' | 'skipVersionCheck'> {
    return { connection: this.redis, prefix: this.#prefix, skipVersionCheck: !this.#mayReadInfo };
  }

  /** Others may use this queue too, so its settings are left as they are. */
  openQueue(): Queue {
    const options = { ...this.bullmqOptions, skipMetasUpdate: true };
    return new this.bullmq.Queue(this.queue, options).on('error', () => undefined);
  }

  /** The name of one of the queue's keys or channels. */
  key(name: string): string {
    return `${this.#prefix}:${this.queue}:${name}`;
  }

  /** Repeats an idempotent call until Redis takes it, or refuses it for good. */
  async retry<Value>(call: () => Promise<Value>): Promise<Value> {
    for (;;) {
      try {
        return await call();
      } catch (error) {
        if (this.#closed || !isTemporary(error)) throw error;
        this.report(error, 'Redis refuses a command for now, and trying again');
        await sleep(RETRY_DELAY);
      }
    }
  }

  /** Starts a task now, at each interval and on `run()`, unless it is still running. Its errors are reported. */
  repeat(interval: number, task: () => Promise<unknown>): { run: () => void; stop: () => void } {
    let pending: Promise<unknown> | undefined;
    const run = (): void => {
      pending ??= task()
        .catch((error: unknown) => this.report(error))
        .finally(() => (pending = undefined));
    };
    run();
    const timer = setInterval(run, interval).unref();
    return { run, stop: () => clearInterval(timer) };
  }

  /** Warns of an error, unless it is a lost connection, which is reported once by itself. */
  report(error: unknown, message = 'queue error'): void {
    const isLost = isDisconnect(error) || isDemoted(error) || 'syscall' in Object(error) || 'errors' in Object(error);
    if (this.#closed || isLost) return;
    this.warnings.warn({ reason: reasonOf(error) }, message);
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#silenceTimer);
    for (const client of this.#clients) if (client.status !== 'end') client.disconnect();
    this.warnings.flush();
  }

  #servers(): Redis[] {
    return this.#clients.flatMap((client) => (isCluster(client) ? client.nodes() : client));
  }

  #adopt(client: Client): Client {
    this.#clients.push(client);
    client.on('error', () => undefined);
    const duplicate = (client.duplicate as (...args: unknown[]) => Client).bind(client);
    Object.assign(client, { duplicate: (...args: unknown[]) => this.#adopt(duplicate(...args)) });
    // A cluster redirects its clients after a failover.
    if (isCluster(client)) return client;
    client.options.reconnectOnError = (error) => isDemoted(error) && (this.#onDemoted(client), RESEND);
    // ioredis reconnects, and holds back all commands, if its connector rejects the reply to INFO.
    const { connector } = client as unknown as { connector: { check(info: { role?: string }): boolean } };
    connector.check = ({ role }) => {
      if (role === 'slave' && !client.options.sentinels) client.emit('error', new Error(IS_REPLICA));
      return role !== 'slave';
    };
    return client;
  }

  /** The connections that only read would never notice. */
  #onDemoted(client: Redis): void {
    this.redis.emit('error', new Error(IS_REPLICA));
    for (const other of this.#servers()) if (other !== client && other.status === 'ready') other.disconnect(true);
  }

  async #probe(): Promise<true> {
    const keys = [this.key('bosswork:none'), this.key('bosswork:none2')];
    const redis = this.redis as Redis & { probe(...keys: string[]): Promise<unknown> };
    redis.defineCommand('probe', { numberOfKeys: keys.length, lua: PROBE });
    // ioredis sends the first with EVAL and the second with EVALSHA, and a user may be allowed only one of them.
    await Promise.all([redis.probe(...keys), redis.probe(...keys)]);
    const memory = await redis.info('memory').catch(() => ((this.#mayReadInfo = false), ''));
    if (/^maxmemory:[1-9]/m.test(memory) && !/^maxmemory_policy:noeviction/m.test(memory))
      this.#logger.warn({ redis: this.address }, 'Redis may evict jobs: set its maxmemory-policy to noeviction');
    return true;
  }

  #logOutages(): void {
    const fields = { redis: this.address };
    let outage: { logged: boolean } | undefined;
    let reason: string | undefined;
    this.redis.on('error', (error) => (reason = reasonOf(error)));
    this.redis.on('-node', () => (this.wasLost = true));
    this.redis.on('reconnecting', () => {
      this.wasLost = true;
      outage ??= {
        logged: this.warnings.warn({ ...fields, ...(reason && { reason }) }, 'lost Redis, and trying again'),
      };
    });
    this.redis.on('ready', () => {
      if (outage?.logged) this.#logger.info(fields, 'Redis is back');
      outage = reason = undefined;
    });
  }
}
