import { chunks } from "../base/lists.js";

interface Call<Request, Reply> {
  readonly request: Request;
  resolve(reply: Reply): void;
  reject(error: unknown): void;
}

const MOST_BYTES = 1024 * 1024;

/** Gathers the calls of one turn of the event loop into a few requests to Redis. */
export class Batcher<Request, Reply> {
  #calls: Call<Request, Reply>[] = [];

  constructor(
    private readonly most: number,
    private readonly bytesOf: (request: Request) => number,
    private readonly send: (requests: Request[]) => Promise<Reply[]>,
  ) {}

  call(request: Request): Promise<Reply> {
    if (this.#calls.length === 0) process.nextTick(() => this.#flush());
    return new Promise((resolve, reject) => this.#calls.push({ request, resolve, reject }));
  }

  #flush(): void {
    const calls = this.#calls;
    this.#calls = [];
    for (const batch of chunks(calls, this.most, { of: ({ request }) => this.bytesOf(request), max: MOST_BYTES })) {
      this.send(batch.map(({ request }) => request)).then(
        (replies) => {
          for (const [index, call] of batch.entries()) call.resolve(replies[index] as Reply);
        },
        (error: unknown) => {
          for (const call of batch) call.reject(error);
        },
      );
    }
  }
}
