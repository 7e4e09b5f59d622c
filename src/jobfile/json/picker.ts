// Streams the list that `pick` names out of each document of a JSON file.
import { noListAt, normalizePath } from '../pick.js';
import { type Parser, type Records, FETCH_AGAIN, findSyntaxFault, readError } from '../records.js';
import { JsonElements } from './elements.js';
import { JsonScanner } from './scanner.js';

export class JsonPicker implements Parser {
  private readonly scanner = new JsonScanner();
  private readonly path: string;
  private readonly maxDepth: number;
  private elements?: JsonElements;
  private found = false;
  private isFirstDocument = true;

  constructor(
    private readonly records: Records,
    private readonly pick: string,
  ) {
    this.path = normalizePath(pick);
    this.maxDepth = this.path.split('.').length + 1;
  }

  push(text: string): void {
    for (let at = 0; at < text.length;)
      at = this.elements ? this.inList(this.elements, text, at) : this.outside(text, at);
  }

  end(): void {
    if (this.elements) return this.elements.end();
    if (this.scanner.path.length > 0) throw readError(this.records.name, `its JSON is cut short; ${FETCH_AGAIN}`);
  }

  private inList(elements: JsonElements, text: string, from: number): number {
    const length = elements.push(text.slice(from));
    if (length === undefined) return text.length;
    this.scanner.line = elements.line;
    this.elements = undefined;
    if (this.scanner.close()) this.endDocument();
    return from + length;
  }

  private outside(text: string, from: number): number {
    const { scanner } = this;
    const event = scanner.scan(text, from);
    if (event === 'invalid') {
      const line = text.slice(text.lastIndexOf('\n', scanner.offset - 2) + 1, scanner.offset + 2);
      const fix = findSyntaxFault(line, 'json') ?? 'correct it, or use --format yaml';
      throw readError(this.records.name, `line ${scanner.line} is not JSON, which --pick needs; ${fix}`);
    }
    if (event === 'closed') this.endDocument();
    if (event === 'list' && scanner.path.length <= this.maxDepth && scanner.path.slice(0, -1).join('.') === this.path) {
      this.elements = new JsonElements(this.records, scanner.line);
      this.found = true;
    }
    return scanner.offset;
  }

  private endDocument(): void {
    const { lists, line } = this.scanner;
    if (!this.found) {
      const problem = noListAt(this.pick, [...lists]);
      if (this.isFirstDocument) throw readError(this.records.name, `it ${problem}`);
      this.records.addMalformed(`The document that ends here ${problem}.`, line, '');
    }
    lists.clear();
    this.found = false;
    this.isFirstDocument = false;
  }
}
