// Runs in the boss: a backlog that hands out only the jobs that every limit and back-off admits.
//
// A job is checked when it is next and a worker has room for it, so it starts as soon as it is admitted. A refused job
// leaves the backlog for the line that has refused it, and comes back when that line has room.
import { decode, copyOf, type Payload } from '../../codec/codec.js';
import type { JobError, Outcome } from '../../core/result.js';
import { Timer } from '../../util/clock.js';
import { anyJob, Backlog } from '../queue/backlog.js';
import type { JobGroup, PoolJob } from '../queue/job.js';
import type { Limits } from '../queue/job-tracker.js';
import { BackOffRule } from './back-off-rule.js';
import { ConditionRule } from './condition-rule.js';
import { LimitRule } from './limit-rule.js';
import { type Line, type Reservation, type Waiter, waiterOf } from './line.js';
import type { AdmissionSettings } from './options.js';
import { type Need, ONE, type Release, type Rule } from './rule.js';

/** A job's state here. The arrays are indexed like the rules. */
interface Ticket {
  readonly needs: Need[];
  reservations?: (Reservation | undefined)[];
  /** Set while it is in a line. */
  place?: { rule: Rule; line: Line; waiter: Waiter };
  /** Set from its admission to the end of that attempt. */
  releases?: (Release | undefined)[];
  /** Runs from its first back-off, until an attempt ends otherwise. */
  backOffTimer?: Timer;
  /** Whether that timer has fired. */
  isOverdue?: boolean;
  /** How often it has backed off again although other jobs had succeeded meanwhile. */
  repeats?: number;
}

export interface AdmissionHost {
  /** How many jobs the pool runs at once. */
  readonly concurrency: number;
  scheduleDispatch(): void;
  abort(job: PoolJob, error: JobError): void;
}

/** The index of the back-off among the rules. */
const BACK_OFF = 0;
const ticketOf = (job: PoolJob): Ticket | undefined => job.ticket as Ticket | undefined;

export class Admission extends Backlog implements Limits {
  readonly #host: AdmissionHost;
  readonly #backOffTimeout: number;
  readonly #backOff: BackOffRule;
  /** Those with a line for each value come first, so that a job that waits for its own value holds up no others. */
  readonly #rules: Rule[];
  readonly #needsData: boolean;
  /** The jobs that are in a line, by group and as a count by rule. */
  readonly #waiting = new Map<JobGroup, Set<PoolJob>>();
  readonly #waitingCounts = new Map<Rule, number>();
  /** The lines that may have room, or be idle. */
  readonly #changed = new Map<Line, Rule>();
  #lastOrder = 0;
  /** False until there is a limit, or a job has backed off. */
  #checksJobs: boolean;
  /** The job that `peek` has admitted, which need not be checked again if it is taken at once. */
  #admitted: PoolJob | undefined;
  #isPuttingBack = false;

  constructor(settings: AdmissionSettings, host: AdmissionHost) {
    super();
    const onRoom = (rule: Rule, line: Line): void => {
      if (line.length === 0) return rule.review(line);
      this.#changed.set(line, rule);
      if (!this.#isPuttingBack) host.scheduleDispatch();
    };
    this.#host = host;
    this.#backOffTimeout = settings.backOffTimeout;
    this.#backOff = new BackOffRule(settings, {
      onRoom,
      width: () => host.concurrency,
      lastOrder: () => this.#lastOrder,
    });
    const limits = settings.limits.flatMap((limit, i) =>
      limit.count < Infinity ? new LimitRule(limit, i, onRoom) : [],
    );
    this.#rules = [
      this.#backOff,
      ...limits.sort((a, b) => Number(a.isShared) - Number(b.isShared)),
      ...settings.startConditions.map((condition) => new ConditionRule(condition, onRoom)),
    ];
    this.#checksJobs = this.#rules.length > 1;
    this.#needsData = this.#rules.length > 1 || settings.backOffPer !== undefined;
  }

  /** Whether jobs must be handed out one by one, each to a worker that can start it at once. */
  get isLimiting(): boolean {
    return this.#rules.length > 1 || this.#backOff.isActive;
  }

  get hasJobsInLine(): boolean {
    return this.#waiting.size > 0;
  }

  /** What jobs in a line wait for, if there are any. */
  waitingFor(): string | undefined {
    const rules = this.#rules.filter((rule) => this.#waitingCounts.get(rule));
    return (rules.find(({ isShared }) => isShared) ?? rules.at(0))?.describe();
  }

  prepare(job: PoolJob): void {
    this.#lastOrder = job.order;
    if (!this.#needsData || job.forcedError) return;
    let copy: { data: unknown } | undefined;
    const data = (): unknown => (copy ??= { data: decode(copyOf(job.data)) }).data;
    try {
      job.ticket = { needs: this.#rules.map((rule) => rule.needOf(job, data)) } satisfies Ticket;
    } catch (error) {
      job.markFailed(error as JobError);
    }
  }

  /** Returns the jobs for which a line has room to the backlog. */
  advance(): void {
    for (const [line, rule] of this.#changed) {
      this.#changed.delete(line);
      for (let waiter = line.next(); waiter; waiter = line.next()) {
        const { job } = waiter;
        const ticket = this.#leaveLine(job);
        (ticket.reservations ??= [])[this.#rules.indexOf(rule)] = line.reserve(waiter);
        super.putBack(job);
      }
      rule.review(line);
    }
  }

  override peek(slot: number): PoolJob | undefined {
    if (!this.#checksJobs) return super.peek(slot);
    for (;;) {
      this.#advanceDuringDispatch();
      const job = super.peek(slot);
      if (!job || (job.forcedError ? this.#mayFail(job, slot) : this.#admit(job, slot))) return (this.#admitted = job);
    }
  }

  override take(slot: number, most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    if (!this.#checksJobs) return super.take(slot, most, accepts);
    const next = this.#admitted && this.#admitted === super.peek(slot) ? this.#admitted : this.peek(slot);
    this.#admitted = undefined;
    if (!next) return [];
    const mayRun = (job: PoolJob): boolean => (job === next || !this.#timeoutErrorFor(job)) && accepts(job);
    const jobs = super.take(slot, this.isLimiting ? 1 : most, mayRun);
    for (const job of jobs) this.#start(job);
    this.#advanceDuringDispatch();
    return jobs;
  }

  /**
   * A job that comes back without having started pays nothing, and its room is kept for it. A scheduler may take and
   * return the same job in each dispatch, so this must not lead to another, or the event loop would never get a turn.
   */
  override putBack(job: PoolJob): void {
    const ticket = ticketOf(job);
    if (ticket?.releases) {
      ticket.reservations = ticket.needs.map((need, i) =>
        this.#rules[i].lineFor(need)?.reserve(waiterOf(job, need.cost)),
      );
      this.#isPuttingBack = true;
      this.#release(job);
      this.#isPuttingBack = false;
    }
    super.putBack(job);
  }

  override remove(job: PoolJob): void {
    const place = ticketOf(job)?.place;
    if (!place) return super.remove(job);
    this.#leaveLine(job);
    this.#changed.set(place.line, place.rule);
    job.state = 'unqueued';
  }

  override waitingIn(group: JobGroup): PoolJob[] {
    return super.waitingIn(group).concat([...(this.#waiting.get(group) ?? [])]);
  }

  override removeGroup(group: JobGroup): PoolJob[] {
    const inLines = [...(this.#waiting.get(group) ?? [])];
    for (const job of inLines) this.remove(job);
    const jobs = super.removeGroup(group);
    return inLines.length === 0 ? jobs : jobs.concat(inLines).sort((a, b) => a.order - b.order);
  }

  onAttemptEnd(job: PoolJob, outcome: Outcome, value: Payload | undefined): boolean {
    const delay = job.extras?.backOff;
    if (delay === undefined && !job.ticket) return false;
    const ticket = this.#ticketFor(job);
    const backsOff = delay !== undefined && outcome.status === 'failed';
    if (job.extras) job.extras.backOff = undefined;
    if (backsOff) this.#onBackOff(job, ticket, delay, outcome.error);
    else if (ticket.backOffTimer) this.#stopBackOffTimer(ticket);
    this.#release(job, outcome, () => (job.group.skipsDecoding ? decode(copyOf(value ?? '')) : outcome.value));
    return backsOff;
  }

  onSettled(job: PoolJob): void {
    const ticket = ticketOf(job);
    if (!ticket) return;
    ticket.backOffTimer?.stop();
    this.#release(job);
    this.#cancelReservations(ticket);
    if (this.#changed.size > 0) this.#host.scheduleDispatch();
  }

  /** A job that comes back now may be for a worker that the scheduler has already passed. */
  #advanceDuringDispatch(): void {
    const { size } = this;
    this.advance();
    if (this.size > size) this.#host.scheduleDispatch();
  }

  #onBackOff(job: PoolJob, ticket: Ticket, delay: number, error: JobError): void {
    const [rule, need] = [this.#backOff, ticket.needs[BACK_OFF]];
    this.#checksJobs = true;
    const hasTimedOut = this.#timeoutErrorFor(job) !== undefined;
    // The job itself may be the cause. It waits longer each time, or it would keep pausing all the others.
    if (job.extras?.backOffs && !rule.isDown(need)) {
      ticket.repeats = (ticket.repeats ?? 0) + 1;
      job.extras.retryAfter = Math.max(job.extras.retryAfter ?? 0, rule.pauseAfter(ticket.repeats + 1, delay));
    }
    if (!hasTimedOut) rule.onBackOff(job, need, delay, error);
    if (hasTimedOut || ticket.isOverdue) return job.markFailed(rule.timeoutError(job, error));
    ticket.backOffTimer ??= new Timer(() => {
      ticket.isOverdue = true;
      // An attempt that is running may still succeed.
      if (job.state !== 'leased') this.#host.abort(job, rule.timeoutError(job, job.extras?.lastAttempt?.error));
    }).start(this.#backOffTimeout);
  }

  #stopBackOffTimer(ticket: Ticket): void {
    ticket.backOffTimer?.stop();
    ticket.backOffTimer = ticket.isOverdue = undefined;
  }

  #timeoutErrorFor(job: PoolJob): JobError | undefined {
    return this.#backOff.timeoutErrorFor(job, ticketOf(job)?.needs[BACK_OFF] ?? ONE);
  }

  /** Without limits and `backOffPer`, a job gets a ticket only once a back-off concerns it. */
  #ticketFor(job: PoolJob): Ticket {
    return (job.ticket ??= { needs: [ONE] } satisfies Ticket) as Ticket;
  }

  /** Whether the backlog's next job stays there, to start or to fail. Otherwise it is now in a line. */
  #admit(job: PoolJob, slot: number): boolean {
    const { needs, reservations } = this.#ticketFor(job);
    const error = this.#timeoutErrorFor(job);
    if (error) job.markFailed(error);
    for (let i = 0; i < needs.length && !error; i++) {
      const line = this.#rules[i].lineFor(needs[i]);
      const waiter = line && waiterOf(job, needs[i].cost);
      if (!line || !waiter || line.admits(waiter, reservations?.[i]?.line === line)) continue;
      super.take(slot, 1, anyJob);
      // It keeps its room in an earlier line if the jobs behind it there would only follow it, and then come back.
      const keeps = (j: number): boolean => j < i && (this.#rules[i].isShared || needs[j].value === needs[i].value);
      this.#cancelReservations(this.#ticketFor(job), keeps);
      this.#joinLine(job, this.#rules[i], line, waiter);
      return false;
    }
    return true;
  }

  /** Under `stopOnError`, a job that cannot run goes behind an earlier one in a line, so that it does not stop that. */
  #mayFail(job: PoolJob, slot: number): boolean {
    if (!job.group.stopsOnError) return true;
    const waiter = waiterOf(job, 0);
    for (const other of this.#waiting.get(job.group) ?? []) {
      const place = ticketOf(other)?.place;
      if (!place || !place.line.precedes(place.waiter, waiter)) continue;
      super.take(slot, 1, anyJob);
      this.#cancelReservations(this.#ticketFor(job));
      this.#joinLine(job, place.rule, place.line, waiter);
      return false;
    }
    return true;
  }

  #joinLine(job: PoolJob, rule: Rule, line: Line, waiter: Waiter): void {
    const ticket = this.#ticketFor(job);
    for (const reservation of ticket.reservations ?? []) reservation?.line.keepWhileWaiting(reservation);
    line.join(waiter);
    ticket.place = { rule, line, waiter };
    this.#waiting.set(job.group, (this.#waiting.get(job.group) ?? new Set<PoolJob>()).add(job));
    this.#count(job, rule, 1);
  }

  #leaveLine(job: PoolJob): Ticket {
    const ticket = this.#ticketFor(job);
    const jobs = this.#waiting.get(job.group);
    if (!ticket.place || !jobs) return ticket;
    ticket.place.line.leave(ticket.place.waiter);
    this.#count(job, ticket.place.rule, -1);
    ticket.place = undefined;
    if (jobs.delete(job) && jobs.size === 0) this.#waiting.delete(job.group);
    return ticket;
  }

  #count(job: PoolJob, rule: Rule, change: 1 | -1): void {
    this.#waitingCounts.set(rule, (this.#waitingCounts.get(rule) ?? 0) + change);
    if (!rule.appliesBackpressure) job.group.onLimited?.(change);
  }

  #cancelReservations({ reservations = [] }: Ticket, keeps?: (index: number) => boolean): void {
    for (let i = 0; i < reservations.length; i++) {
      const reservation = reservations[i];
      if (!reservation || keeps?.(i)) continue;
      reservation.line.cancel(reservation);
      this.#changed.set(reservation.line, this.#rules[i]);
      reservations[i] = undefined;
    }
  }

  #start(job: PoolJob): void {
    if (!job.ticket && !this.isLimiting) return;
    const ticket = this.#ticketFor(job);
    ticket.releases = ticket.needs.map((need, i) => this.#rules[i].take(job, need));
    this.#cancelReservations(ticket);
  }

  #release(job: PoolJob, outcome?: Outcome, value?: () => unknown): void {
    const ticket = this.#ticketFor(job);
    const { releases = [] } = ticket;
    ticket.releases = undefined;
    for (const release of releases) release?.(outcome, value);
  }
}
