// Parses a piece of YAML with the `yaml` package.
import type * as Yaml from 'yaml';
import { loadPackage } from '../../core/installation.js';
import { findCorruption } from '../records.js';

const OPTIONS = { intAsBigInt: true, merge: true, prettyErrors: false, logLevel: 'error' } as const;

/** The default of 100 would refuse a list whose jobs all share one anchor. */
const MAX_ALIASES = 1_000_000;

/** The package needs some hundred bytes of memory for each token. */
export const MAX_TOKENS = 1_000_000;

/** The package recurses, and near the end of the stack V8 may abort the process instead of throwing. */
const MAX_DEPTH = 500;

export type YamlVersion = '1.1' | '1.2';

export class YamlTooLarge extends Error {}

let yaml: typeof Yaml | undefined;

function checkSize(text: string, { Lexer }: typeof Yaml): void {
  if (text.length * 2 < MAX_TOKENS) return;
  const tokens = new Lexer().lex(text);
  for (let count = 0; !tokens.next().done; count++) if (count > MAX_TOKENS) throw new YamlTooLarge();
}

/** As `Parser.parse()`, but stops at the limit of depth. */
function* syntaxTreesOf(text: string, { Lexer, Parser }: typeof Yaml): Generator<Yaml.CST.Token> {
  const parser = new Parser();
  for (const token of new Lexer().lex(text)) {
    yield* parser.next(token);
    // The stack also holds the document and the innermost value.
    if (parser.stack.length > MAX_DEPTH + 2) throw new Error(`nested deeper than the limit of ${MAX_DEPTH} levels`);
  }
  yield* parser.end();
}

function documentsOf(text: string, version: YamlVersion, library: typeof Yaml): Yaml.Document.Parsed[] {
  // Text that is not YAML can give an error for each token, and their stack traces would fill the heap.
  const { stackTraceLimit } = Error;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', 0);
  try {
    return [...new library.Composer({ ...OPTIONS, version }).compose(syntaxTreesOf(text, library))];
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

/** `onAnchor` is told of each anchor in a top-level list, with the index of its item. */
export function parseYaml(
  text: string,
  version: YamlVersion,
  onAnchor?: (name: string, index: number) => void,
): unknown {
  const corruption = findCorruption(text);
  if (corruption) throw new Error(corruption);
  const { isScalar, isSeq, isAlias, visit } = (yaml ??= loadPackage('yaml') as typeof Yaml);
  checkSize(text, yaml);
  const documents = documentsOf(text, version, yaml);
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
