// Parses a piece of YAML: with js-yaml if it is of the common kind, or else with the `yaml` package.
import type * as Yaml from 'yaml';
import { loadPackage } from '../../core/installation.js';
import { findCorruption, findSyntaxFault } from '../records.js';
import { type AnchorListener, parseCommonYaml } from './common.js';

const OPTIONS = { intAsBigInt: true, merge: true, prettyErrors: false, logLevel: 'error' } as const;

/** The default of 100 would refuse a list whose jobs all share one anchor. */
const MAX_ALIASES = 1_000_000;

/** The package needs some hundred bytes of memory for each token. */
export const MAX_TOKENS = 1_000_000;

/** The package recurses, and near the end of the stack V8 may abort the process instead of throwing. */
const MAX_DEPTH = 500;

export type YamlVersion = '1.1' | '1.2';

export class YamlTooLarge extends Error {}

function checkSize(text: string): void {
  if (text.length * 2 < MAX_TOKENS) return;
  const tokens = new (loadPackage('yaml') as typeof Yaml).Lexer().lex(text);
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

/** The package would search the whole document for the anchor of each alias, which takes quadratic time. */
function link(alias: Yaml.Alias, target: ReturnType<Yaml.Alias['resolve']>): void {
  const resolve = alias.resolve.bind(alias);
  alias.resolve = (document, context) =>
    target && context ? resolve(document, Object.assign(context, { aliasResolveCache: [target] })) : target;
}

export function parseYaml(text: string, version: YamlVersion, onAnchor?: AnchorListener): unknown {
  const corruption = findCorruption(text);
  if (corruption) throw new Error(corruption);
  checkSize(text);
  const common = version === '1.2' ? parseCommonYaml(text, onAnchor) : undefined;
  if (common !== undefined) return common;
  const yaml = loadPackage('yaml') as typeof Yaml;
  const { isScalar, isSeq, visit } = yaml;
  const documents = documentsOf(text, version, yaml);
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) {
    // Only the lines of the error are searched, since a block of text elsewhere may hold anything.
    const lines = text.slice(text.lastIndexOf('\n', error.pos[0] - 1) + 1, text.indexOf('\n', error.pos[1]));
    throw Object.assign(error, { message: findSyntaxFault(lines, 'yaml') ?? error.message });
  }
  if (documents.length === 0) return null;
  const [document] = documents;
  const items = isSeq(document.contents) ? document.contents.items : [document.contents];
  const anchored = new Map([[document.contents?.anchor, document.contents as Parameters<typeof link>[1]]]);
  items.forEach((item, index) =>
    visit(item, {
      Alias: (_key, alias) => link(alias, anchored.get(alias.source)),
      Value(_key, node) {
        anchored.set(node.anchor, node);
        if (node.anchor) onAnchor?.(node.anchor, index);
        if (!isScalar(node) || typeof node.value !== 'bigint') return;
        if (Number.isSafeInteger(Number(node.value))) node.value = Number(node.value);
      },
    }),
  );
  return document.toJS({ maxAliasCount: MAX_ALIASES });
}
