// Reads large request bodies in a worker thread. Checking such a body takes seconds and much memory, which the
// scheduler in the same process cannot spare.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { Mutex } from "async-mutex";
import { invalidInput } from "../base/errors.js";
import { MIB, sizeText } from "../base/limits.js";
import { type BodyRequest, type ReadBody, readBody } from "./bodies.js";
import type { ThreadReply } from "./body-thread.js";
import { HttpProblem } from "./problem.js";

const LARGE_BYTES = 256 * 1024;
/** The limit for routes that take no schedule. Their bodies are always read in the main thread. */
const MOST_PLAIN_BYTES = MIB;

/** Allows only one reading thread at a time. */
const mutex = new Mutex();

async function readInThread(request: BodyRequest): Promise<ReadBody> {
  const thread = new Worker(new URL("./body-thread.js", import.meta.url), { workerData: request });
  const [reply] = (await once(thread, "message").catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ERR_WORKER_OUT_OF_MEMORY") throw error;
    throw new HttpProblem(413, "INVALID_INPUT", "the body takes more memory to read than this server has");
  })) as [ThreadReply];
  if ("problems" in reply) throw invalidInput(reply.problems);
  return reply;
}

export async function readBodyOffThread(request: BodyRequest): Promise<ReadBody> {
  const { kind, bytes } = request;
  if (kind !== "plain" && bytes.length > LARGE_BYTES) return mutex.runExclusive(() => readInThread(request));
  if (bytes.length <= MOST_PLAIN_BYTES) return readBody(request);
  const limit = sizeText(MOST_PLAIN_BYTES);
  throw new HttpProblem(413, "INVALID_INPUT", `the body is larger than this route's limit of ${limit}`);
}
