// A group of records as a journal has matched it with the saved ones.

export type GroupIdentity =
  /** It does not run again. */
  | { id: number }
  /** `replaces` are the groups that had some of its records and did not succeed. */
  | { records: string[]; input: number; source: string; replaces: number[] };

export class GroupJob {
  constructor(
    readonly data: unknown[],
    readonly identity: GroupIdentity,
  ) {}
}
