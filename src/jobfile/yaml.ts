// The parser for YAML job files, which are read whole.
import type * as Yaml from 'yaml';
import { messageOf } from '../core/errors.js';
import { loadPackage } from '../core/installation.js';
import { findCorruption, MAX_RECORD, type Parser, type Records, readError } from './records.js';

const OPTIONS = { intAsBigInt: true, merge: true, prettyErrors: false, logLevel: 'error' } as const;

/** The default of 100 would refuse a list whose jobs all share one anchor. */
const MAX_ALIASES = 1_000_000;

function valuesOf(text: string): unknown[] {
  const corruption = findCorruption(text);
  if (corruption) throw new Error(corruption);
  const yaml = loadPackage('yaml') as typeof Yaml;
  return yaml.parseAllDocuments(text, OPTIONS).map((document) => {
    const [error] = document.errors;
    if (error) throw error;
    yaml.visit(document, {
      Scalar(_key, node) {
        if (typeof node.value === 'bigint' && Number.isSafeInteger(Number(node.value))) node.value = Number(node.value);
      },
    });
    return document.toJS({ maxAliasCount: MAX_ALIASES }) as unknown;
  });
}

/** After a syntax error the parser's idea of the items cannot be trusted, so each is parsed alone. */
function addItemByItem(records: Records, text: string, error: unknown): void {
  const lines = text.split('\n');
  const first = lines.findIndex((line) => !/^(\s*(#.*)?|---\s*(#.*)?|%.*)$/.test(line));
  const indent = /^( *)-(\s|$)/.exec(lines[first] ?? '')?.[1];
  if (indent === undefined) {
    const offset = (error as Partial<Yaml.YAMLError>).pos?.[0];
    const where = offset === undefined ? 'it' : `line ${text.slice(0, offset).split('\n').length}`;
    throw readError(
      records.name,
      `${where} is not YAML (${messageOf(error)}); for another format, use --format`,
      error,
    );
  }
  const dash = new RegExp(`^${indent}-(\\s|$)`);
  const starts = lines.flatMap((line, index) => (dash.test(line) ? [index] : []));
  const anchored = new Map<string, string>();
  starts.forEach((start, index) => {
    const item = `${lines.slice(start, starts[index + 1]).join('\n')}\n`;
    const needed = new Set([...item.matchAll(/\*([\w-]+)/g)].flatMap(([, name]) => anchored.get(name) ?? []));
    const source = [...needed, item].join('');
    try {
      const [list, ...others] = valuesOf(source);
      records.add((list as unknown[]).at(-1));
      for (const other of others.flat()) if (other !== null) records.add(other);
      for (const [, name] of item.matchAll(/&([\w-]+)/g)) anchored.set(name, source);
    } catch (error) {
      records.addMalformed(
        findCorruption(item) ?? `The record is not YAML: ${messageOf(error)}.`,
        start + 1,
        item.trimEnd(),
      );
    }
  });
}

function addAll(records: Records, text: string): void {
  let documents;
  try {
    documents = valuesOf(text).filter((value) => value !== null);
  } catch (error) {
    return addItemByItem(records, text, error);
  }
  if (documents.length === 1 && !Array.isArray(documents[0])) {
    throw readError(
      records.name,
      'its top level is not a list; start each job with "- ", or name another format with --format',
    );
  }
  for (const job of documents.flat()) records.add(job);
}

export function yamlParser(records: Records): Parser {
  let text = '';
  return {
    push(piece) {
      text += piece;
      if (text.length <= MAX_RECORD) return;
      throw readError(records.name, 'YAML is read whole, and this is over the limit of 64 MiB; use JSON lines');
    },
    end: () => addAll(records, text.replace(/\r\n?/g, '\n')),
  };
}
