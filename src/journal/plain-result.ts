// Takes apart the line of a done job whose data and value are plain JSON, which is faster than parsing all of it.

/** The fields as JSON text. */
export interface PlainResult {
  id: number;
  attempts: string;
  duration: string;
  value: string;
  /** Whether the line has the data, which is then the expected one. */
  hasData: boolean;
}

const HEAD =
  /\{"id":\d+,"status":"done","attempts":(\d+),"pid":\d+,"slot":\d+,"startedAt":[\d.]+,"duration":(\d+(?:\.\d+)?)(?=[,}])/y;
const INTEGER = /^(?:0|-?[1-9]\d*)$/;

function isJson(text: string): boolean {
  try {
    return INTEGER.test(text) || JSON.parse(text) !== undefined;
  } catch {
    return false;
  }
}

/** Undefined for any other line, or one with another handler or other data. */
export function plainResultOf(id: number, line: string, handler: string, data: string): PlainResult | undefined {
  HEAD.lastIndex = 0;
  const head = HEAD.exec(line);
  if (!head) return undefined;
  let at = HEAD.lastIndex;
  const job = `${handler === 'default' ? '' : `,"handler":${JSON.stringify(handler)}`},"data":${data}`;
  const hasData = line.slice(at, at + job.length) === job;
  if (hasData) at += job.length;
  const value = at === line.length - 1 ? 'null' : line.startsWith(',"value":', at) ? line.slice(at + 9, -1) : '';
  return isJson(value) ? { id, attempts: head[1], duration: head[2], value, hasData } : undefined;
}
