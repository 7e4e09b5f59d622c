// `bosswork run --dry-run`.
import { MalformedRecordError, messageOf } from '../core/errors.js';
import { spellBytes, withRawBytes } from '../util/bytes.js';
import { printable } from '../util/text.js';
import { toJson } from '../codec/plain-json.js';
import type { Sink } from '../output/sink.js';
import { screen } from '../os/screen.js';
import { type Batch, loadTagger } from './batch.js';

/** Prints each job, or its command. Returns whether all of them are valid. */
export async function dryRun(batch: Batch, sink: Sink): Promise<boolean> {
  const tagger = await loadTagger(batch);
  let [id, allValid] = [0, true];
  for await (const data of batch.source) {
    id++;
    try {
      if (data instanceof MalformedRecordError) throw data;
      const text = batch.form.show(id, data) ?? toJson(data);
      if (tagger) sink.write(withRawBytes(tagger.tagOf(data, sink.isTerminal)));
      sink.write(sink.isTerminal ? `${spellBytes(printable(text))}\n` : withRawBytes(`${text}\n`));
    } catch (error) {
      allValid = false;
      sink.flush();
      screen.say(`bosswork: job ${id} would fail: ${printable(messageOf(error))}`);
    }
    if (sink.error) break;
    await sink.backpressure;
  }
  return allValid;
}
