// Formats the path to a part of a value, for error messages.

/** A key, an index, or the key of a Map. */
export type Step = string | number | { mapKey: unknown };

function formatStep(step: Step): string {
  if (typeof step === 'number') return `[${step}]`;
  if (typeof step === 'string') return /^[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
  const { mapKey } = step;
  return `.get(${typeof mapKey === 'string' || typeof mapKey === 'number' ? JSON.stringify(mapKey) : '…'})`;
}

/** A place in a value, as messages show it. */
export function formatPath(root: string, path: Step[]): string {
  const steps = path.map(formatStep);
  if (steps.length > 12) steps.splice(8, steps.length - 11, '…');
  return `\`${root}${steps.join('')}\``;
}
