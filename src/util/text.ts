// Formats untrusted text and numbers for display.

// eslint-disable-next-line no-control-regex -- finding them is the point
const CONTROLS = /[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
const NAMED: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Spells out control characters, as JSON does, so that none can move a cursor or forge a line. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (char) => NAMED[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** At most `length` characters of printable text. */
export function excerpt(text: string, length: number): string {
  const chars = [...printable(text.slice(0, length * 2 + 2))];
  return chars.length > length ? `${chars.slice(0, length - 1).join('')}…` : chars.join('');
}

/** `1,234,567`. Intl would do it too, but takes 15 ms to load. */
export const formatCount = (count: number): string => String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');

export const plural = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
