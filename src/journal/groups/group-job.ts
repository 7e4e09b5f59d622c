// A group of records as a journal has matched it with the saved ones.

export type GroupIdentity =
  /** It does not run again. */
  | { id: number }
  /** `records` are for its line. `replaces` are the groups that had some of them and did not succeed. */
  | { records: string[]; replaces: number[] };

export class GroupJob {
  constructor(
    readonly data: unknown[],
    readonly identity: GroupIdentity,
  ) {}
}
