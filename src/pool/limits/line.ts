// Runs in the boss: the jobs that wait for one limit and one `per` value, and how much of that limit is in use.
import { Heap, type HeapItem } from '../../util/heap.js';
import type { PoolJob } from '../queue/job.js';

/** Costs may be fractions, whose sums are not exact. */
const TOLERANCE = 1 + 1e-9;

export interface Waiter extends HeapItem {
  readonly job: PoolJob;
  readonly cost: number;
  readonly priority: number;
  readonly order: number;
  readonly backOffs: number;
}

/** The room that is kept for a job that has left the line and has not started yet. */
export interface Reservation {
  readonly line: Line;
  readonly cost: number;
  /** Whether the job now waits in another line. */
  isWaiting: boolean;
}

export const waiterOf = (job: PoolJob, cost: number): Waiter => ({
  heapIndex: -1,
  job,
  cost,
  priority: job.settings.priority,
  order: job.order,
  backOffs: job.extras?.backOffs ?? 0,
});

export const comesFirst = (a: Waiter, b: Waiter): boolean =>
  a.priority === b.priority ? a.order < b.order : a.priority > b.priority;

export class Line {
  capacity: number;
  /** The jobs in the line. */
  length = 0;
  #used = 0;
  #uses = 0;
  /** The reserved cost of jobs in the backlog, and of those that wait in another line. */
  #reserved = 0;
  #reservedWaiting = 0;
  #reservations = 0;
  #reservedPriority = -Infinity;
  #waiters: Heap<Waiter> | undefined;
  #precedes = comesFirst;

  constructor(
    readonly value: string,
    capacity: number,
  ) {
    this.capacity = capacity;
  }

  get isIdle(): boolean {
    return this.length + this.#uses + this.#reservations === 0;
  }

  get uses(): number {
    return this.#uses;
  }

  get precedes(): typeof comesFirst {
    return this.#precedes;
  }

  /** Changes the order of the line. */
  orderBy(precedes: typeof comesFirst): void {
    if (precedes === this.#precedes) return;
    const waiters = this.#waiters?.items ?? [];
    [this.#precedes, this.#waiters, this.length] = [precedes, undefined, 0];
    for (const waiter of waiters) {
      waiter.heapIndex = -1;
      this.join(waiter);
    }
  }

  get isOverdrawn(): boolean {
    return this.#used > this.capacity * TOLERANCE;
  }

  /** Whether a job may start now. Room that is reserved counts as used, except for a job of higher priority. */
  admits(waiter: Waiter, hasReservation: boolean): boolean {
    const first = this.#waiters?.first;
    if (first && this.precedes(first, waiter)) return false;
    return this.#fits(waiter, hasReservation ? 0 : this.#reserved);
  }

  use(cost: number): void {
    this.#used += cost;
    this.#uses++;
  }

  free(cost: number): void {
    this.#used = --this.#uses === 0 ? 0 : this.#used - cost;
  }

  join(waiter: Waiter): void {
    (this.#waiters ??= new Heap(this.precedes)).place(waiter);
    this.length++;
  }

  leave(waiter: Waiter): void {
    this.#waiters?.remove(waiter);
    if (--this.length === 0) this.#waiters = undefined;
  }

  /** The first in the line, if there is room for it. */
  next(): Waiter | undefined {
    const first = this.#waiters?.first;
    return first && this.#fits(first, this.#reserved + this.#reservedWaiting) ? first : undefined;
  }

  reserve({ cost, priority }: Waiter): Reservation {
    this.#reserved += cost;
    this.#reservations++;
    this.#reservedPriority = Math.max(this.#reservedPriority, priority);
    return { line: this, cost, isWaiting: false };
  }

  /** The room then keeps others in this line from leaving it, but a job that has never had to wait may use it. */
  keepWhileWaiting(reservation: Reservation): void {
    if (reservation.isWaiting) return;
    reservation.isWaiting = true;
    this.#reserved -= reservation.cost;
    this.#reservedWaiting += reservation.cost;
  }

  cancel({ cost, isWaiting }: Reservation): void {
    if (isWaiting) this.#reservedWaiting -= cost;
    else this.#reserved -= cost;
    if (--this.#reservations === 0) [this.#reserved, this.#reservedWaiting, this.#reservedPriority] = [0, 0, -Infinity];
  }

  #fits({ cost, priority }: Waiter, reserved: number): boolean {
    return this.#used + (priority > this.#reservedPriority ? 0 : reserved) + cost <= this.capacity * TOLERANCE;
  }
}
