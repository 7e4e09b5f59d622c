// The flags that say where results go, and in which format.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../core/errors.js';
import { isColumn, OWN_COLUMNS } from '../output/columns.js';
import { DEFAULT_FORMAT, formatOf, FORMATS, type OutputOptions } from '../output/formats.js';
import { oneOf, parseText } from './values.js';

const FORMAT_HELP = oneOf(
  [...new Set([DEFAULT_FORMAT, ...Object.keys(FORMATS)])].map((name) =>
    FORMATS[name].note ? `${name} (${FORMATS[name].note})` : name,
  ),
);

function parseColumns(text: string): string[] {
  const names = text.split(/(?<!\\),/).map((name) => name.replaceAll('\\,', ',').trim());
  const wrong = names.find((name) => !isColumn(name));
  if (wrong === undefined) return names;
  throw new InvalidArgumentError(
    `"${wrong}" is no column. Give data.NAME for a field of the input, value.NAME for one of the result, error.NAME, ` +
      `data.*, value.* or one of ${OWN_COLUMNS.join(', ')}. Write a comma in a name as \\,`,
  );
}

export function addOutputFlags(command: Command, printsOnlyRecords = false): Command {
  return command
    .option('-o, --output <file>', 'in place of stdout: .csv, .tsv, .jsonl, .gz', parseText)
    .addOption(new Option('--output-format <format>', FORMAT_HELP).choices(Object.keys(FORMATS)))
    .addOption(
      new Option('--columns <list>', "of a table: 'data.*,value.geo.lat,error'")
        .argParser(parseColumns)
        .conflicts('inputs'),
    )
    .option('--no-escape-formulas', "no ' before cells such as =A1 or +33 1 23")
    .addOption(new Option('--json', "print records in place of a command's output").hideHelp(printsOnlyRecords));
}

export function checkOutputFlags(flags: OutputOptions): void {
  const { output = '', columns } = flags;
  if (columns && !formatOf(flags).isTable)
    throw new UsageError('--columns is for a table. Add -o FILE.csv or --output-format csv.');
  if (!/\.(xlsx?|ods|numbers)$/i.test(output)) return;
  throw new UsageError(`Cannot write ${output} in a spreadsheet's own format. Name a .csv file, which it opens.`);
}
