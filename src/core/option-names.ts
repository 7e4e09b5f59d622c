// How messages name an option: as a script spells it or, in the `bosswork` command, as its flag.

let flags = false;

/** From now on, the messages of this process name flags. */
export const nameFlags = (): void => void (flags = true);

export const namesFlags = (): boolean => flags;

/** `retry-delay` for `retryDelay`. */
export const hyphenated = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

/** For an option whose flag has the same words. */
export const optionName = (name: string): string => (flags ? `--${hyphenated(name)}` : `\`${name}\``);

/** For advice that differs by more than a name. */
export const optionOrFlag = (forScript: string, forCommand: string): string => (flags ? forCommand : forScript);
