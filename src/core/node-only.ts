// Deno and Bun imitate Node, but not the pipes that connect a boss to its workers.

/** Under Deno or Bun, the sentence that says so. It needs none of Deno's permissions. */
export function wrongRuntime(): string | undefined {
  const { deno, bun } = process.versions;
  if (!deno && !bun) return undefined;
  return `bosswork needs Node.js and cannot run on ${deno ? `Deno ${deno}` : `Bun ${bun}`}, so start this program with \`node\`.`;
}

/** Throws under Deno or Bun. */
export function requireNode(): void {
  const problem = wrongRuntime();
  if (problem) throw new Error(problem);
}
