// Parses a piece of YAML with the `yaml` package.
import type * as Yaml from 'yaml';
import { loadPackage } from '../../core/installation.js';
import { findCorruption } from '../records.js';

const OPTIONS = { intAsBigInt: true, merge: true, prettyErrors: false, logLevel: 'error' } as const;

/** The default of 100 would refuse a list whose jobs all share one anchor. */
const MAX_ALIASES = 1_000_000;

/** The package needs some hundred bytes of memory for each token. */
export const MAX_TOKENS = 1_000_000;

export class YamlTooLarge extends Error {}

let yaml: typeof Yaml | undefined;

function checkSize(text: string, { Lexer }: typeof Yaml): void {
  if (text.length * 2 < MAX_TOKENS) return;
  const tokens = new Lexer().lex(text);
  for (let count = 0; !tokens.next().done; count++) if (count > MAX_TOKENS) throw new YamlTooLarge();
}

/** `onAnchor` is told of each anchor in a top-level list, with the index of its item. */
export function parseYaml(text: string, onAnchor?: (name: string, index: number) => void): unknown {
  const corruption = findCorruption(text);
  if (corruption) throw new Error(corruption);
  const { parseAllDocuments, isScalar, isSeq, isAlias, visit } = (yaml ??= loadPackage('yaml') as typeof Yaml);
  checkSize(text, yaml);
  const documents = parseAllDocuments(text, OPTIONS);
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) throw error;
  if (documents.length === 0) return null;
  const [document] = documents;
  const items = isSeq(document.contents) ? document.contents.items : [document.contents];
  items.forEach((item, index) =>
    visit(item, {
      Node(_key, node) {
        if (!isAlias(node) && node.anchor) onAnchor?.(node.anchor, index);
        if (!isScalar(node) || typeof node.value !== 'bigint') return;
        if (Number.isSafeInteger(Number(node.value))) node.value = Number(node.value);
      },
    }),
  );
  return document.toJS({ maxAliasCount: MAX_ALIASES });
}
