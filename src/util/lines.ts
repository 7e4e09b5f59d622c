// Splits a byte stream into lines.

const NEWLINE = 10;
/** Bytes after which a line that does not end is passed on all the same. */
const LONGEST_LINE = 64 * 1024;

export interface LineSplitter {
  write: (chunk: Buffer) => void;
  end: () => void;
}

/** Cuts a stream at line ends. `onLines` gets whole lines, but for the stream's end and a line that is very long. */
export function byLines(onLines: (lines: Buffer) => void, longest = LONGEST_LINE): LineSplitter {
  let partial = Buffer.alloc(0);
  return {
    write(chunk) {
      const bytes = Buffer.concat([partial, chunk]);
      let cut = bytes.lastIndexOf(NEWLINE) + 1;
      if (bytes.length - cut > longest) {
        // Not within a character.
        for (cut = bytes.length - 1; cut > bytes.length - 4 && bytes[cut] >> 6 === 0b10;) cut--;
      }
      partial = bytes.subarray(cut);
      if (cut > 0) onLines(bytes.subarray(0, cut));
    },
    end() {
      if (partial.length > 0) onLines(partial);
      partial = Buffer.alloc(0);
    },
  };
}

/** Returns the function that takes a stream's chunks. `onLine` gets each whole line as text, without its newline. */
export function eachLine(onLine: (line: string) => void): (chunk: Buffer) => void {
  const split = (lines: Buffer): void =>
    lines
      .toString()
      .slice(0, -1)
      .split('\n')
      .forEach((line) => onLine(line));
  return byLines(split, Infinity).write;
}
