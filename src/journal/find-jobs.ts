// Finds the jobs of a journal that a user has named, by their id or by their input or identity as text.
import { encode } from '../codec/codec.js';
import { dataOf, fingerprintOf, hasData, parseMember } from './format.js';
import { LineReader } from './line-reader.js';
import { openReadOnly } from './read-only-file.js';
import { Scanner } from './scan.js';

export interface Matches {
  /** The job that has the text as its id. */
  byId: number | undefined;
  /** The jobs that have it as their input, their identity, or a record of their group. */
  byText: Set<number>;
}

/** An identity has the fingerprint of its text as data. */
function fingerprintsOf(handler: string, text: string): string[] {
  const values: unknown[] = [text];
  try {
    values.push(JSON.parse(text));
  } catch {
    // It is only text.
  }
  return values.map((value) => fingerprintOf(handler, encode(value)));
}

/** `textOf` gives the text that names a job with this data. Takes no lock, and throws if the file is no journal. */
export function findJobs(
  path: string,
  texts: string[],
  { handler, textOf }: { handler: string; textOf: (data: unknown) => string },
): Map<string, Matches> {
  const found = new Map(texts.map((text): [string, Matches] => [text, { byId: undefined, byText: new Set() }]));
  const wanted = new Map<string, Matches[]>();
  for (const [text, matches] of found)
    for (const each of fingerprintsOf(handler, text)) wanted.set(each, [...(wanted.get(each) ?? []), matches]);
  const match = (fingerprint: string, id: number): void =>
    wanted.get(fingerprint)?.forEach(({ byText }) => byText.add(id));
  const file = openReadOnly(path);
  try {
    const lines = new LineReader(file.descriptor);
    const scanner = new Scanner(file.descriptor, path, {
      numbers({ from, jobs }) {
        for (const [i, fingerprint] of jobs.entries()) {
          match(fingerprint, from + i);
          const matches = found.get(String(from + i));
          if (matches) matches.byId = from + i;
        }
      },
      outcome(id, _failed, offset, length) {
        const line = lines.outcome(id, offset, length);
        if (!line || !hasData(line) || (line.handler ?? 'default') !== handler) return;
        found.get(textOf(dataOf(line)))?.byText.add(id);
      },
      group({ id, records }) {
        if (Array.isArray(records)) for (const record of records) match(parseMember(String(record)).fingerprint, id);
      },
    });
    while (scanner.next());
    return found;
  } finally {
    file.close();
  }
}
