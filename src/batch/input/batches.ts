// What the steps from a run's input to its jobs pass on.

/** Jobs or records, in one array per read. */
export type Batches = AsyncGenerator<unknown[], void, undefined>;
