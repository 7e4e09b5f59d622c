// Follows the structure of JSON text without building its values.

const [LF, CR, SPACE, QUOTE, COMMA, COLON, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, BOM] = [
  10, 13, 32, 34, 44, 58, 92, 91, 93, 123, 125, 0xfeff,
];

const MAX_KEY = 1024;
const MAX_NESTING = 1_000_000;
const MAX_LISTS = 20;
const MAX_LIST_DEPTH = 8;

function decodeKey(raw: string): string {
  try {
    return raw.includes('\\') ? (JSON.parse(`"${raw}"`) as string) : raw;
  } catch {
    return raw;
  }
}

/** Checks the order of tokens, but not the spelling of numbers and literals. */
export class JsonScanner {
  /** The key or index in each open object or list, outermost first. */
  readonly path: (string | number)[] = [];
  /** The paths of the first lists that are inside no other list. */
  readonly lists = new Set<string>();
  /** Where in its text the last `scan()` stopped. */
  offset = 0;
  line = 1;
  private expected: 'value' | 'key' | 'colon' | 'comma' = 'value';
  private token?: 'string' | 'escape' | 'literal';
  private key = '';
  private previous = 0;

  /** Stops after the `[` of a list, after the end of a top-level object or list, or at a syntax error. */
  scan(text: string, from: number): 'list' | 'closed' | 'invalid' | 'more' {
    for (let at = from; at < text.length; at++) {
      const code = text.charCodeAt(at);
      const event = this.token === 'string' || this.token === 'escape' ? this.inString(code) : this.outside(code);
      this.previous = code;
      this.offset = at + 1;
      if (event) return event;
    }
    return 'more';
  }

  /** Ends the innermost object or list. Returns whether that ends the document. */
  close(): boolean {
    this.path.pop();
    this.expected = this.path.length === 0 ? 'value' : 'comma';
    return this.path.length === 0;
  }

  private inString(code: number): 'invalid' | undefined {
    if (code === LF || code === CR) return 'invalid';
    if (this.token === 'string' && code === QUOTE) {
      this.token = undefined;
      if (this.expected === 'colon') this.path[this.path.length - 1] = decodeKey(this.key);
      return undefined;
    }
    this.token = this.token === 'string' && code === BACKSLASH ? 'escape' : 'string';
    if (this.expected === 'colon' && this.key.length < MAX_KEY) this.key += String.fromCharCode(code);
    return undefined;
  }

  private outside(code: number): 'list' | 'closed' | 'invalid' | undefined {
    const { path, expected, token } = this;
    const inList = typeof path.at(-1) === 'number';
    this.token = undefined;
    if (code <= SPACE || code === BOM) {
      if (code === CR || (code === LF && this.previous !== CR)) this.line++;
    } else if (code === COMMA) {
      if (expected !== 'comma') return 'invalid';
      if (inList) path.push(Number(path.pop()) + 1);
      this.expected = inList ? 'value' : 'key';
    } else if (code === COLON) {
      if (expected !== 'colon') return 'invalid';
      this.expected = 'value';
    } else if (code === CLOSE_LIST || code === CLOSE_OBJECT) {
      const fits = code === CLOSE_LIST ? inList : !inList && (expected === 'key' || expected === 'comma');
      if (!fits) return 'invalid';
      if (this.close()) return 'closed';
    } else if (code === OPEN_LIST || code === OPEN_OBJECT) {
      return expected === 'value' && path.length < MAX_NESTING ? this.open(code) : 'invalid';
    } else if (code === QUOTE && expected === 'key') {
      this.token = 'string';
      this.expected = 'colon';
      this.key = '';
    } else {
      if (path.length === 0 || (expected !== 'value' && token !== 'literal')) return 'invalid';
      this.token = code === QUOTE ? 'string' : 'literal';
      this.expected = 'comma';
    }
    return undefined;
  }

  private open(code: number): 'list' | undefined {
    const { path, lists } = this;
    if (code === OPEN_OBJECT) {
      path.push('');
      this.expected = 'key';
      return undefined;
    }
    if (lists.size < MAX_LISTS && path.length <= MAX_LIST_DEPTH && path.every((key) => typeof key === 'string')) {
      lists.add(path.join('.'));
    }
    path.push(0);
    return 'list';
  }
}
