// The streaming parser for YAML. It cuts the text into documents, and a top-level block list into items.
import type { YAMLError } from 'yaml';
import { isRecord } from '../../core/checks.js';
import { messageOf } from '../../core/errors.js';
import { parseJson } from '../json/value.js';
import { wrappedLists } from '../json/wrapper.js';
import { listAt, listsIn, noListAt, normalizePath, pickFlags } from '../pick.js';
import { findSyntaxFault, MAX_RECORD, type Parser, type Records, readError } from '../records.js';
import { LineSplitter } from '../text/lines.js';
import { MAX_TOKENS, parseYaml, YamlTooLarge, type YamlVersion } from './document.js';
import { findFlowItems } from './flow.js';
import { ITEM_TOO_LARGE, YamlList } from './list.js';

// Only spaces and tabs are white space in YAML, so these avoid \s.
const DOCUMENT_START = /^---([ \t]|$)/;
const DOCUMENT_END = /^\.\.\.([ \t]|$)/;
const NO_CONTENT = /^([ \t]*(#.*)?|---([ \t]+#.*|[ \t]*)|%.*)$/s;
const ITEM_START = /^( *)-([ \t]|$)/;
const VERSION = /^%YAML[ \t]+(1\.[12])\b/;

/** All the jobs of such a document are in memory at once. */
const MAX_FLOW_LENGTH = 8 * 1024 * 1024;

const countBreaks = (text: string): number => text.split('\n').length - 1;
const listPaths = (value: unknown): string[] => listsIn(value).map(({ path }) => path);

export class YamlParser implements Parser {
  private readonly splitter = new LineSplitter({
    line: (text, number) => this.takeLine(text, number),
    tooLarge: (start) => this.overLimit(start),
  });
  /** `head` is before a document's content. A `whole` document is parsed at once. */
  private place: 'head' | 'list' | 'whole' = 'head';
  private list?: YamlList;
  private indent = 0;
  /** The lines of the current item or document, unless it is over the limit. */
  private lines: string[] | undefined = [];
  private size = 0;
  private startLine = 1;
  private documents = 0;
  /** In YAML 1.1, a directive holds for the later documents too. */
  private version: YamlVersion = '1.2';
  /** A first document that is no list is a job only if another document follows, or it is a mapping above `---`. */
  private first?: unknown;

  constructor(
    private readonly records: Records,
    private readonly pick: string | undefined,
  ) {}

  push(text: string): void {
    this.splitter.push(text);
  }

  pause(): void {
    this.list?.flush();
  }

  end(): void {
    this.splitter.end();
    this.endDocument(0);
    if (this.first === undefined) return;
    const paths = listPaths(this.first);
    const fault = typeof this.first === 'string' ? findSyntaxFault(this.first, 'yaml') : undefined;
    const fix = fault ?? (paths.length > 0 ? `use ${pickFlags(paths)}` : 'start each job with "- "');
    throw readError(this.records.name, `its top level is not a list; ${fix}, or name another format with --format`);
  }

  private takeLine(text: string, number: number): void {
    if (DOCUMENT_END.test(text)) return this.endDocument(number + 1);
    if (DOCUMENT_START.test(text) && (this.place !== 'head' || this.lines?.some((line) => DOCUMENT_START.test(line)))) {
      this.endDocument(number);
    }
    if (DOCUMENT_START.test(text) && isRecord(this.first) && !wrappedLists(this.first).likely) this.countDocument();
    const indent = ITEM_START.exec(text)?.[1].length;
    if (this.place === 'head') {
      this.version = (VERSION.exec(text)?.[1] as YamlVersion | undefined) ?? this.version;
      if (indent !== undefined && this.pick === undefined) this.startList(indent, number);
      else if (!NO_CONTENT.test(text)) this.place = 'whole';
      else if (!/^[-%]/.test(text) && this.lines?.length === 0) return void (this.startLine = number + 1);
    } else if (this.place === 'list' && indent === this.indent) this.endItem(number);
    if (!this.lines) return;
    this.size += text.length;
    if (this.lines.push(text) > MAX_TOKENS || this.size > MAX_RECORD) this.overLimit(this.lines[0]);
  }

  private take(nextLine: number): string {
    const text = this.lines?.length ? `${this.lines.join('\n')}\n` : '';
    this.lines = [];
    this.size = 0;
    this.startLine = nextLine;
    return text;
  }

  private startList(indent: number, line: number): void {
    this.countDocument();
    this.list = new YamlList(this.records, this.take(line), this.version);
    this.indent = indent;
    this.place = 'list';
  }

  private endItem(nextLine: number): void {
    const line = this.startLine;
    const text = this.take(nextLine);
    if (text !== '') this.list?.add(text, line);
  }

  private endDocument(nextLine: number): void {
    const { place, startLine } = this;
    if (place === 'list') this.endItem(nextLine);
    this.list?.flush();
    this.list = undefined;
    this.place = 'head';
    const text = this.take(nextLine);
    if (place === 'whole') this.addDocument(text, startLine);
  }

  private countDocument(): void {
    if (this.first !== undefined) this.records.add(this.first);
    this.first = undefined;
    this.documents++;
  }

  private addDocument(text: string, line: number): void {
    let value;
    try {
      value = parseYaml(text, this.version);
    } catch (error) {
      if (error instanceof YamlTooLarge) return this.addLargeDocument(text, line);
      const offset = (error as Partial<YAMLError>).pos?.[0] ?? 0;
      const at = line + text.slice(0, offset).split('\n').length - 1;
      const problem = `is not YAML (${messageOf(error)})`;
      return this.fail(`line ${at} ${problem}; for another format, use --format`, problem, line, text);
    }
    this.addValue(value, text, line);
  }

  /** A document of too many tokens can still be read if it is JSON, or item by item if it is a list in `[ ]`. */
  private addLargeDocument(text: string, line: number): void {
    if (text.length > MAX_FLOW_LENGTH) throw this.tooLargeError();
    let value;
    try {
      value = parseJson(text.replace(/^---\s/, ''));
    } catch {
      return this.addFlowList(text, line);
    }
    this.addValue(value, text, line);
  }

  private addFlowList(text: string, line: number): void {
    const cuts = this.pick === undefined ? findFlowItems(text) : undefined;
    if (!cuts) throw this.tooLargeError();
    this.countDocument();
    const prologue = text.slice(0, cuts[0]);
    const list = new YamlList(this.records, prologue, this.version, true);
    line += countBreaks(prologue);
    for (let index = 1; index < cuts.length; index++) {
      const item = text.slice(cuts[index - 1] + 1, cuts[index]);
      list.add(item, line + countBreaks(item.slice(0, item.length - item.trimStart().length)));
      line += countBreaks(item);
    }
    list.flush();
  }

  private addValue(value: unknown, text: string, line: number): void {
    if (value === null) return;
    const jobs = listAt(value, normalizePath(this.pick ?? ''));
    if (!jobs && this.pick !== undefined) {
      const problem = noListAt(this.pick, listPaths(value));
      return this.fail(`it ${problem}`, problem, line, text);
    }
    this.countDocument();
    if (!jobs && this.documents === 1) this.first = value;
    else for (const job of jobs ?? [value]) this.records.add(job);
  }

  /** A bad first document refuses the file. A later one fails alone. */
  private fail(refusal: string, problem: string, line: number, text: string): void {
    if (this.documents === 0) throw readError(this.records.name, refusal);
    this.countDocument();
    this.records.addMalformed(`The document ${problem}.`, line, text.trimEnd());
  }

  private overLimit(start: string): void {
    if (!this.list) throw this.tooLargeError();
    this.list.flush();
    if (this.lines) this.records.addMalformed(ITEM_TOO_LARGE, this.startLine, start);
    this.lines = undefined;
  }

  private tooLargeError(): Error {
    return readError(
      this.records.name,
      'a YAML document that is not a top-level list of "- " items is read whole, and this one is over the limit of ' +
        '64 MiB, or a million tokens or lines (8 MiB for JSON or a list in [ ]); make it such a list, or use JSON',
    );
  }
}
