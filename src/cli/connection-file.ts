// Reads the file of `--queue-connection`. No error may quote its content, which can hold a password.
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { isRecord } from '../core/checks.js';
import { codeOf, UsageError } from '../core/errors.js';

function read(path: string, subject: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const code = String(codeOf(error));
    throw new UsageError(`Cannot read ${subject}: ${code === 'ENOENT' ? 'no such file' : code}.`);
  }
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    return undefined;
  }
}

/** Returns the `connection` option. A certificate or key is PEM text, or a path relative to the file. */
export function readConnectionFile(path: string): object {
  const options = parse(read(path, 'the file of --queue-connection').toString());
  if (!isRecord(options)) throw new UsageError(`${path} must hold ioredis options as one JSON object.`);
  for (const group of ['tls', 'sentinelTLS']) {
    const tls = options[group];
    if (!isRecord(tls)) continue;
    for (const name of ['ca', 'cert', 'key', 'pfx', 'crl']) {
      const load = (value: unknown): unknown =>
        typeof value === 'string' && !value.includes('-----BEGIN')
          ? read(resolve(dirname(path), value), `the \`${group}.${name}\` of ${path}`)
          : value;
      if (name in tls) tls[name] = Array.isArray(tls[name]) ? tls[name].map(load) : load(tls[name]);
    }
  }
  return options;
}
