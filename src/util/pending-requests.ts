/** Matches replies to the requests that await them, by a number that both carry. */
export class PendingRequests<Reply> {
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  #nextId: number;

  constructor(firstId = 1) {
    this.#nextId = firstId;
  }

  /** Has `send` send a request with a new id, and resolves with the reply to that id. */
  request(send: (id: number) => void): Promise<Reply> {
    const id = this.#nextId++;
    return new Promise((resolve) => {
      this.#waiting.set(id, resolve);
      send(id);
    });
  }

  resolve(id: number, reply: Reply): void {
    this.#waiting.get(id)?.(reply);
    this.#waiting.delete(id);
  }

  /** For when no more replies can come. */
  resolveAll(reply: Reply): void {
    for (const id of this.#waiting.keys()) this.resolve(id, reply);
  }
}
