// The list of scalars beside a rich value's tree, in superjson's format.
import type { SuperJSONResult } from 'superjson';
import { superjson } from './registry.js';

/**
 * Dates and BigInts are by far the most common, and superjson's walk would cost more than all the rest of a small job.
 * Journals identify a job by its text, so this must match superjson's output byte for byte.
 */
function writeCommon(scalars: unknown[]): string | undefined {
  let json = '';
  let types = '';
  for (let i = 0; i < scalars.length; i++) {
    const scalar = scalars[i];
    const isBigInt = typeof scalar === 'bigint';
    if (!isBigInt && !(scalar instanceof Date)) return undefined;
    json += `,"${isBigInt ? String(scalar) : scalar.toISOString()}"`;
    types += `,"${i}":["${isBigInt ? 'bigint' : 'Date'}"]`;
  }
  // superjson makes a note of a BigInt that occurs twice.
  if (new Set(scalars).size < scalars.length) return undefined;
  return `{"json":[${json.slice(1)}],"meta":{"values":{${types.slice(1)}},"v":1}}`;
}

function readCommon({ json, meta }: SuperJSONResult): unknown[] | undefined {
  const texts = json as string[];
  const types = meta?.values as Record<number, unknown[] | undefined> | undefined;
  const scalars: unknown[] = [];
  for (let i = 0; i < texts.length; i++) {
    const type = types?.[i]?.[0];
    if (type !== 'bigint' && type !== 'Date') return undefined;
    scalars.push(type === 'Date' ? new Date(texts[i]) : BigInt(texts[i]));
  }
  return scalars;
}

export const writeScalars = (scalars: unknown[]): string =>
  writeCommon(scalars) ?? JSON.stringify(superjson().serialize(scalars));

export const readScalars = (list: SuperJSONResult): unknown[] =>
  readCommon(list) ?? superjson().deserialize<unknown[]>(list, { inPlace: true });
