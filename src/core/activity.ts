// What a worker is doing, for a display or a status.

/** A job that is running, and for how many milliseconds it has been. */
export interface Activity {
  slot: number;
  id: number;
  data: unknown;
  elapsed: number;
}
