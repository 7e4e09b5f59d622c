// Durations and sizes as people type them, on the command line and in config files.

const MILLISECONDS = { ms: 1, '': 1000, s: 1000, sec: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES = { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };

function amountOf(text: string, units: Record<string, number>): number | undefined {
  if (text === 'infinity') return Infinity;
  const match = /^(\d+\.?\d*|\.\d+) ?([a-z]*)$/.exec(text);
  return match && Object.hasOwn(units, match[2]) ? Number(match[1]) * units[match[2]] : undefined;
}

/** `500ms`, `30s`, `5m`, `2h`, or a bare number of seconds, in milliseconds. */
export const durationOf = (text: string): number | undefined => amountOf(text.toLowerCase(), MILLISECONDS);

/** `512M`, `2G` or `2GiB`, or a bare number of bytes. */
export const byteSizeOf = (text: string): number | undefined => amountOf(text.toLowerCase().replace(/i?b$/, ''), BYTES);
