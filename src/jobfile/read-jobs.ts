import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { MalformedRecordError, messageOf, UsageError } from '../errors.js';

/** The jobs of a JSON-lines or plain-line file, or of stdin for `-`. */
export async function* readJobs(file: string): AsyncGenerator<unknown, void, undefined> {
  const json = /\.(jsonl|ndjson)$/i.test(file);
  const input = file === '-' ? process.stdin : createReadStream(file);
  let line = 0;
  try {
    for await (const text of createInterface({ input, crlfDelay: Infinity })) {
      line++;
      if (text.trim() !== '') yield json ? parse(text, file, line) : text;
    }
  } catch (cause) {
    throw new UsageError(`Cannot read ${file}: ${messageOf(cause)}`, { cause });
  } finally {
    input.destroy();
  }
}

function parse(text: string, file: string, line: number): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    return new MalformedRecordError(messageOf(error), { file, line, text });
  }
}
