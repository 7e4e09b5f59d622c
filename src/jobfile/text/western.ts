// Checks the guess that text is Windows-1252. Any bytes decode as that, so the evidence is how the words are spelled.
// chardet needs a few hundred bytes of prose and does not know Mac Roman, so rules of spelling come first.
import { isUtf8 } from 'node:buffer';
import type Chardet from 'chardet';
import { loadPackage } from '../../core/installation.js';
import { printable } from '../../util/text.js';
import { readError } from '../records.js';
import { loadIconv } from './iconv.js';

const WESTERN = 'windows-1252';
/** The check ends after this many different words that are not ASCII. */
const ENOUGH_WORDS = 500;
const LONGEST_WORD = 64;
const WORD = /[A-Za-z\x80-\x9f\xa1-\uffff]+/g;

/** The accented letters of French, Portuguese, Spanish with Catalan and Italian, Dutch, and the Nordic languages. */
const ALPHABETS = [
  'àâæçéèêëîïôœùûüÿ',
  'áàâãçéêíóôõúü',
  'áàçéèíìïñóòúùü',
  'áäéèêëíïóöúü',
  'äåæéøöüß',
  'áæðéíóöúýþ',
  'äõöüšž',
  'áäéíóôúýšž',
  'áæðíóøúý',
];

/** What Western words do not have. Each comment shows a word of another encoding, read as Windows-1252. */
const MISSPELLINGS = [
  /\p{L}{2}[³¹¾¼¿¯¥±¶‡ˆ‰‹›†‚ƒ¤¦§¨¬¸¢¡˜]+\p{Ll}|\p{L}[³¹¾¼¿¯¥¶‡ˆ‰‹›†‚ƒ¤¦§¨¬¸¢˜]+\p{Ll}{2}/u, // G³ogów, M‡laga
  /\p{L}{2}[aeiouyó]³$|\p{Ll}{2}[‚ˆ]$|^[£¯¥³](?!mill|bill|thou)\p{Ll}{3}|^£ó/u, // Pawe³, caf‚, £ukasz
  /\p{Ll}[ŽŸŠŒ]|\p{Ll}{2}[À-ÖØ-Þ](?!\p{Ll}{2})|^\p{Lu}[ŽŸŠŒ]\p{Ll}/u, // cafŽ, donÕt, MŸller
  /[b-df-hkmp-tv-z]š[b-df-hlmnrs]/i, // Kšln
  /ø[áéíý]|è[eoujkíáý]|[aou]è[ain]|[bdmntvp]ì(?![on]|th|le)[a-zø]{2}|[bcdfhjkmnpstvz]ù[jmsvz]/i, // Dvoøák, Èeské, mìsto
  /ñ[bcdfgkmstz]|iæ$|œ[æcmpw]|œl[aeio]|jê|ê[dk][a-z]|[jz]ê$/i, // Gdañsk, Petroviæ, Œwinoujœcie
  /[cs]i—n$|œ[bm]|^.œ[s]|\p{Ll}[£¡]\p{Ll}{2}|^\p{L}[£¡]\p{Ll}{2}/u, // conexi—n, Rep£blica
  /ã[cdlmprtv]|\p{Ll}{2}º\p{Ll}|^[ºª]\p{Ll}{2}|^ð\p{L}|ç[bcdjklmnprstv]/u, // apãrea, Bucureºti, Bçrns
  /[^\0-\x7f](?<=\p{L})(?:(?=\p{L})[^\0-\x7f]){3}|^[à-öø-ÿÀ-ÖØ-Þ]{3}$/u, // Áèçíá
];

function isMisspelled(word: string): boolean {
  if (MISSPELLINGS.some((pattern) => pattern.test(word))) return true;
  return word
    .toLowerCase()
    .split(/\P{L}/u)
    .some((part) => {
      const accented = part.match(/[ß-öø-ÿœšž]/g) ?? [];
      return (
        new Set(accented).size > 1 && !ALPHABETS.some((letters) => accented.every((each) => letters.includes(each)))
      );
    });
}

/** Whether words that could each be Western are unlikely to be in one file. */
function mixesLanguages(words: string[]): boolean {
  const count = (pattern: RegExp): number => words.filter((word) => pattern.test(word)).length;
  // Turkish ı and ş read as the Icelandic ý and þ, but come without the vowels that Icelandic is full of.
  if (count(/\p{L}þ|ý\p{L}/iu) >= 2 && count(/[áéíóúæ]/i) === 0) return true;
  // Hungarian ő reads as õ, which Portuguese has only before e, and Estonian has with ä and not with á.
  const tildes = count(/õ(?!e)/i);
  return tildes > 0 && tildes * 20 >= words.length && count(/[áéíó]/i) > count(/[äã]/i) * 4 + words.length / 4;
}

const analyse = (bytes: Buffer): ReturnType<typeof Chardet.analyse> =>
  (loadPackage('chardet') as typeof Chardet).analyse(bytes).filter(({ name }) => !/^(?:UTF|ASCII|ISO-2022)/.test(name));

/** Whether chardet clearly prefers another Latin encoding, in which many of the words differ. */
function chardetDisagrees(words: string[]): boolean {
  if (words.length < 20) return false;
  const iconv = loadIconv();
  const matches = analyse(iconv.encode(words.join(' '), WESTERN));
  const western = matches.find(({ name }) => /^(?:windows-1252|ISO-8859-1)$/.test(name))?.confidence ?? 0;
  const other = matches.find(({ name }) => /^(?:windows-125[047]|ISO-8859-[29])$/.test(name));
  if (!other || other.confidence < Math.max(25, western * 1.75)) return false;
  return (
    words.filter((word) => iconv.decode(iconv.encode(word, WESTERN), other.name) !== word).length * 5 >= words.length
  );
}

/** The encodings to suggest, the likeliest first. */
function alternatives(bytes: Buffer): string[] {
  const spelledWell = ['macintosh', 'cp850'].filter((encoding) =>
    (loadIconv().decode(bytes, encoding).match(WORD) ?? []).every(
      (word) => /^[A-Za-zÀ-ÖØ-öø-ÿ‘’“”–—]+$/.test(word) && !isMisspelled(word),
    ),
  );
  // chardet takes accented letters between ASCII ones for Big5, and names ISO-8859-2 where Windows-1250 is more usual.
  const detected = analyse(bytes)
    .map(({ name }) => name.toLowerCase().replace('iso-8859-2', 'windows-1250'))
    .filter(
      (name) =>
        !/^(?:windows-1252|iso-8859-1)$/.test(name) &&
        (name !== 'big5' || /[\x80-\xff]{3}/.test(bytes.toString('latin1'))),
    );
  return [...new Set([...spelledWell.slice(0, 1), ...detected.slice(0, 2), 'windows-1250'])].slice(0, 3);
}

/** Follows one file that is being read as Windows-1252. */
export class WesternCheck {
  private readonly words = new Set<string>();
  private misspelled = 0;
  private partial = '';

  constructor(private readonly name: string) {}

  /** Takes more of the file, with one character for each byte. Throws if the file does not look Western. */
  add(raw: string, atEnd: boolean, isImpossible: boolean): void {
    if (this.words.size >= ENOUGH_WORDS && !isImpossible) return;
    const iconv = loadIconv();
    const text = this.partial + raw;
    let end = text.length;
    while (!atEnd && end > 0 && text.length - end < LONGEST_WORD && /[A-Za-z\x80-\xff]/.test(text[end - 1])) end--;
    this.partial = text.slice(end);
    const known = this.words.size;
    const found = [...new Set(text.slice(0, end).match(/[A-Za-z\x80-\xff]+/g))].filter((word) =>
      /[\x80-\xff]/.test(word),
    );
    for (const bytes of found.map((word) => Buffer.from(word.slice(0, LONGEST_WORD), 'latin1'))) {
      // A line of UTF-8 may have been added to the file.
      if (isUtf8(bytes)) continue;
      for (const word of iconv.decode(bytes, WESTERN).split('\xa0')) {
        if (!this.words.has(word) && isMisspelled(word)) this.misspelled++;
        this.words.add(word);
      }
    }
    if (this.words.size === known && !isImpossible) return;
    const words = [...this.words];
    // One odd word among several may be a foreign name.
    const oftenMisspelled = this.misspelled * (this.misspelled > 1 ? 8 : 4) >= words.length;
    if (isImpossible || oftenMisspelled || mixesLanguages(words) || chardetDisagrees(words))
      throw this.refusal(Buffer.from(text, 'latin1'), found);
  }

  private refusal(sample: Buffer, rawWords: string[]): Error {
    const read = (raw: string, encoding: string): string =>
      loadIconv().decode(Buffer.from(raw.slice(0, 24), 'latin1'), encoding);
    const encodings = alternatives(sample);
    const example =
      rawWords.find((raw) => isMisspelled(read(raw, WESTERN))) ??
      rawWords.find((raw) => read(raw, WESTERN) !== read(raw, encodings[0])) ??
      this.partial;
    const choices = [...encodings, WESTERN].map(
      (each) => `--encoding ${each} gives "${printable(read(example, each))}"`,
    );
    return readError(
      this.name,
      `it is not UTF-8 and does not look like Windows-1252, so name its encoding: ${choices.join(', ')}`,
    );
  }
}
