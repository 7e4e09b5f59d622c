// Marks a chunk's last line as having no line break, by making it a String object. That is serialized with the job, to
// a journal or a queue, and is printed as the same text.

export const markUnterminated = (line: string): object => Object(line) as object;

export const isUnterminated = (record: unknown): boolean => record instanceof String;
