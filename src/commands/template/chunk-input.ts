// What a command reads on stdin with `--chunk` or `--block`.
import { UsageError } from '../../core/errors.js';
import { withRawBytes } from '../../util/bytes.js';
import { asText, cellsOf, type Shape } from './placeholders.js';

/** How the records of a chunk are written to the command's stdin. */
export interface Chunking {
  terminator: string;
  json: boolean;
}

/**
 * Marks a chunk's last line as having no line break, by making it a String object. That is serialized with the job, to a
 * journal or a queue, and is printed as the same text.
 */
export const markUnterminated = (line: string): object => Object(line) as object;

export const isUnterminated = (record: unknown): boolean => record instanceof String;

export const placeholderInChunk = (name: string): UsageError =>
  new UsageError(
    `With --chunk or --block the command reads its input from stdin, so {${name}} has no value. Remove it.`,
  );

/** `data` is a block's bytes, or a chunk's records. */
export function chunkInput(data: unknown, shape: Shape, { terminator, json }: Chunking): string | Buffer {
  if (Buffer.isBuffer(data)) return data;
  const cell = (value: unknown): string =>
    asText(value).replace(/^.*[",\r\n].*$/s, (text) => `"${text.replaceAll('"', '""')}"`);
  const line = (record: unknown): string => {
    if (shape.tabular) return cellsOf(record, shape).map(cell).join(',');
    return json && typeof record === 'string' ? JSON.stringify(record) : asText(record);
  };
  const lines = (data as unknown[]).map((record) =>
    isUnterminated(record) ? String(record) : line(record) + terminator,
  );
  return withRawBytes(lines.join(''));
}
