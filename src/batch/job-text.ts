// A job's input as text, as `--explain` prints it and `--redo` takes it.
import { asText } from '../commands/template/placeholders.js';
import { isRecord } from '../core/checks.js';

/** The values of a row or a group have spaces between them, as in `{}`. */
export function jobText(data: unknown, tabular: boolean | undefined): string {
  if (Buffer.isBuffer(data)) return data.toString();
  if (data instanceof String) return String(data);
  if (Array.isArray(data)) return data.map((item) => jobText(item, tabular)).join(' ');
  return tabular && isRecord(data) ? Object.values(data).map(asText).join(' ') : asText(data);
}
