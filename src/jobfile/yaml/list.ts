// Parses the items of a top-level YAML list, a batch at a time.
import { messageOf } from '../../core/errors.js';
import { detach, findCorruption, readError, type Records } from '../records.js';
import { parseYaml, YamlTooLarge, type YamlVersion } from './document.js';

export const ITEM_TOO_LARGE = 'The record is over the limit for YAML: 64 MiB, or a million tokens or lines.';
const TOO_MANY_NEEDED = 'its aliases lead through more than 10,000 earlier items. Convert it to JSON lines';

const BATCH = 16_384;
const MAX_NEEDED = 10_000;
const ALIAS = /\*([^\s,[\]{}]+)/g;

interface Item {
  text: string;
  line: number;
  /** Its place in the list. Several items can share a line. */
  index: number;
  /** The earlier items whose anchors it may use. Set only if it has an anchor itself. */
  needs?: Item[];
}

export class YamlList {
  private batch: Item[] = [];
  private size = 0;
  private count = 0;
  private anchors = new Map<string, Item>();

  /** `directives` are the document's lines before its first item. With `isFlow`, the list is one in `[ ]`. */
  constructor(
    private readonly records: Records,
    private readonly directives: string,
    private readonly version: YamlVersion,
    private readonly isFlow = false,
  ) {}

  add(text: string, line: number): void {
    this.batch.push({ text, line, index: this.count++ });
    this.size += text.length;
    if (this.size >= BATCH) this.flush();
  }

  flush(): void {
    const items = this.batch.splice(0);
    this.size = 0;
    if (items.length === 0) return;
    const needed = new Set(items.flatMap((item) => this.neededBy(item)));
    for (const item of needed) for (const other of item.needs ?? []) needed.add(other);
    if (needed.size > MAX_NEEDED) throw readError(this.records.name, TOO_MANY_NEEDED);
    try {
      this.parse(items, needed);
    } catch (error) {
      if (items.length === 1) return this.fail(items[0], error);
      // After a syntax error the parser's idea of the items cannot be trusted, so each is parsed alone.
      for (const item of items) {
        this.batch = [item];
        this.flush();
      }
    }
  }

  private fail({ text, line }: Item, error: unknown): void {
    const problem = error instanceof YamlTooLarge ? ITEM_TOO_LARGE : `The record is not YAML: ${messageOf(error)}.`;
    this.records.addMalformed(findCorruption(text) ?? problem, line, text.trimEnd());
  }

  private neededBy({ text }: Item): Item[] {
    return this.anchors.size === 0 ? [] : [...text.matchAll(ALIAS)].flatMap(([, name]) => this.anchors.get(name) ?? []);
  }

  /** Earlier items are parsed again in front of the batch, if it uses their anchors. */
  private parse(items: Item[], needed: Set<Item>): void {
    const all = [...[...needed].sort((a, b) => a.index - b.index), ...items];
    const anchors: [string, Item][] = [];
    const source = all.map(({ text }) => text).join(this.isFlow ? ',' : '');
    const values = parseYaml(this.directives + (this.isFlow ? `[${source}]` : source), this.version, (name, index) => {
      if (index >= needed.size) anchors.push([name, all[index]]);
    });
    if (!Array.isArray(values) || values.length !== all.length) throw new Error('It is not one item of a list');
    for (const [name, item] of anchors) {
      item.needs ??= this.neededBy(item);
      item.text = detach(item.text);
      this.anchors.set(detach(name), item);
    }
    for (const value of values.slice(needed.size)) this.records.add(value);
  }
}
