// Splits a list of shell commands into simple commands and their words.
import type { Braces } from './pieces.js';

/** Stands for a quotation, an escape, an expansion or a placeholder. No unquoted text can hold it. */
export const MASK = '"';

/** Braces that are no placeholder. */
export interface OtherBraces {
  braces: Braces;
  /** Their index in the list's text, or that of the mask around them. */
  at: number;
  /** Their index in the template. */
  offset: number;
}

/** The unquoted text of a template, or of one substitution in it. */
export interface CommandList {
  text: string;
  /** Its own placeholders, by the index of their mask. Those in a command substitution belong to that one's list. */
  placeholders: { at: number; braces: Braces }[];
  otherBraces: OtherBraces[];
}

export interface Word {
  text: string;
  at: number;
}

export interface SimpleCommand {
  /** The elements of `name=(…)` are among these. */
  assignments: Word[];
  /** The name and arguments. For `[[ … ]]`, all from the first brackets to the last. */
  words: Word[];
  redirections: { operator: string; target: Word }[];
  /** The operator that ends it. */
  end: string;
}

const TOKEN = /&>>?|\d*(?:<<[<-]?|>>|[<>][&|]?)|;;?&|;;|&&|\|[|&]|[;&|()\n]|[^\s;&|()<>]+/g;
const REDIRECTION = /^[\d&]*[<>]/;
const SEPARATOR = /^[;&|()\n]/;
export const ASSIGNMENT = /^[A-Za-z_]\w*(?:\[.*\])?\+?=/;
const PREFIXES = new Set(['if', 'then', 'elif', 'else', 'while', 'until', 'do', '!', '{']);

const empty = (): SimpleCommand => ({ assignments: [], words: [], redirections: [], end: '' });

export function simpleCommands({ text }: CommandList): SimpleCommand[] {
  const tokens = [...text.matchAll(TOKEN)].map((match): Word => ({ text: match[0], at: match.index }));
  const commands = [empty()];
  let next = 0;
  const through = (...ends: string[]): Word[] => {
    const start = next;
    while (next < tokens.length && !ends.includes(tokens[next++].text));
    return tokens.slice(start, next);
  };
  const skipPattern = (): void => void through(')', 'esac');

  while (next < tokens.length) {
    const token = tokens[next++];
    const command = commands[commands.length - 1];
    const opensArray = ASSIGNMENT.test(token.text) && text.startsWith('=(', token.at + token.text.length - 1);
    if (REDIRECTION.test(token.text)) {
      if (next < tokens.length) command.redirections.push({ operator: token.text, target: tokens[next++] });
    } else if (SEPARATOR.test(token.text)) {
      command.end = token.text;
      commands.push(empty());
      if (/^;[;&]/.test(token.text)) skipPattern();
    } else if (opensArray) command.assignments.push(token, ...through(')'));
    else if (command.words.length > 0) command.words.push(token);
    else if (ASSIGNMENT.test(token.text)) command.assignments.push(token);
    else if (token.text === '[[') command.words.push(token, ...through(']]'));
    else if (token.text === 'function') {
      command.words.push(token, ...tokens.slice(next, ++next));
      commands.push(empty());
    } else if (token.text === 'case') {
      through('in');
      skipPattern();
    } else if (!PREFIXES.has(token.text)) command.words.push(token);
  }
  return commands;
}
