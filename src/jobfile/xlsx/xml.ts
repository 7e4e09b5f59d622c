// Streams one XML file of a workbook.
import { messageOf, UsageError } from '../../core/errors.js';
import { loadEsmPackage } from '../../core/installation.js';
import { readError } from '../records.js';
import { markedEncoding, unmarkedUtf16 } from '../text/sniff.js';
import { MIB, type ZipArchive } from '../zip.js';

export type Attributes = Record<string, string | undefined>;

/** Names come without their namespace prefix. Values of attributes still need `decodeXml()`. */
export interface XmlListener {
  open(name: string, attributes: () => Attributes): void;
  close?(name: string): void;
  text?(text: string): void;
}

/** The package has no types. */
interface Saxen {
  on(event: 'openTag', listener: (name: string, attributes: () => Attributes) => void): void;
  on(event: 'closeTag' | 'text' | 'cdata', listener: (text: string) => void): void;
  write(text: string): void;
  end(): void;
}

/** For the files whose content stays in memory, such as the shared strings. */
const MAX_KEPT = 128 * MIB;

/** A cell has at most 32,767 characters. */
const MAX_BETWEEN_TAGS = MIB;

const ENTITIES: Attributes = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** The decoder of saxen breaks characters above U+FFFF. */
export const decodeXml = (text = ''): string =>
  text.includes('&')
    ? text.replace(/&(?:#(\d+|x[\da-fA-F]+)|(amp|lt|gt|quot|apos));/g, (_all, code: string, name: string) =>
        code ? String.fromCodePoint(Number(`0${code}`)) : String(ENTITIES[name]),
      )
    : text;

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);
const withLineFeeds = (text: string): string => (text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text);

/** Yields after each piece of the file, so that the caller can take what its listener has collected. */
export async function* streamXml(zip: ZipArchive, path: string, listener: XmlListener): AsyncGenerator<void> {
  const parser = new (loadEsmPackage('saxen') as { Parser: new () => Saxen }).Parser();
  let sinceTag = 0;
  parser.on('openTag', (name, attributes) => {
    sinceTag = 0;
    listener.open(localName(name), attributes);
  });
  parser.on('closeTag', (name) => listener.close?.(localName(name)));
  parser.on('text', (text) => listener.text?.(decodeXml(withLineFeeds(text))));
  parser.on('cdata', (text) => listener.text?.(withLineFeeds(text)));
  let decoder;
  try {
    for await (const piece of zip.read(path)) {
      sinceTag += piece.length;
      if (sinceTag > MAX_BETWEEN_TAGS) throw new Error('a value is over the limit of 1 MiB');
      const head = piece.toString('latin1', 0, 8);
      decoder ??= new TextDecoder(markedEncoding(piece) ?? unmarkedUtf16(head), { fatal: true });
      parser.write(decoder.decode(piece, { stream: true }));
      yield;
    }
    parser.end();
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw readError(zip.name, `${path} in it is not valid (${messageOf(error)}); save it as CSV`, error);
  }
}

export async function readXml(zip: ZipArchive, path: string, listener: XmlListener): Promise<void> {
  if ((zip.sizeOf(path) ?? 0) > MAX_KEPT) {
    throw readError(zip.name, `${path} in it unpacks to more than the limit of 128 MiB; save the sheet as CSV`);
  }
  const pieces = streamXml(zip, path, listener);
  while (!(await pieces.next()).done);
}
