// Where the shell takes a single word, a placeholder's several values must stay together. In `name=a b`, the shell would
// run `b`.
import { ASSIGNMENT, type CommandList, simpleCommands, type Word } from './simple-commands.js';

const TAKES_ASSIGNMENTS = /^(?:export|readonly|local|declare|typeset|env)$/;

const isAssignment = ({ text }: Word): boolean => ASSIGNMENT.test(text);

/** Marks the placeholders in assignments and in the targets of redirections. */
export function markSingleWords(list: CommandList): void {
  if (list.placeholders.length === 0) return;
  const singleWords = simpleCommands(list).flatMap(({ assignments, words, redirections }) => [
    ...assignments.filter(isAssignment),
    ...(TAKES_ASSIGNMENTS.test(words.at(0)?.text ?? '') ? words.filter(isAssignment) : []),
    ...redirections.map(({ target }) => target),
  ]);
  for (const { at, braces } of list.placeholders) {
    if (singleWords.some((word) => word.at <= at && at < word.at + word.text.length)) braces.inSingleWord = true;
  }
}
