interface Call<Reply> {
  resolve(reply: Reply): void;
  reject(error: unknown): void;
}

const MOST_BYTES = 1024 * 1024;

/**
 * Gathers the calls of one turn of the event loop into a few requests to Redis. A full batch is sent at once, so that
 * Redis works on it while the next batch is gathered.
 */
export class Batcher<Request, Reply> {
  #requests: Request[] = [];
  #calls: Call<Reply>[] = [];
  #bytes = 0;

  constructor(
    private readonly most: number,
    private readonly bytesOf: (request: Request) => number,
    private readonly send: (requests: Request[]) => Promise<Reply[]>,
  ) {}

  call(request: Request): Promise<Reply> {
    const bytes = this.bytesOf(request);
    if (this.#bytes + bytes > MOST_BYTES) this.#flush();
    if (this.#requests.push(request) === 1) process.nextTick(() => this.#flush());
    this.#bytes += bytes;
    const reply = new Promise<Reply>((resolve, reject) => this.#calls.push({ resolve, reject }));
    if (this.#requests.length === this.most) this.#flush();
    return reply;
  }

  #flush(): void {
    const [requests, calls] = [this.#requests, this.#calls];
    if (requests.length === 0) return;
    [this.#requests, this.#calls, this.#bytes] = [[], [], 0];
    this.send(requests).then(
      (replies) => {
        for (let index = 0; index < calls.length; index++) calls[index]?.resolve(replies[index] as Reply);
      },
      (error: unknown) => {
        for (const call of calls) call.reject(error);
      },
    );
  }
}
