// Checking a large body takes seconds and much memory, which the scheduler in the same process cannot spare.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { Turns } from "../base/async.js";
import { invalidInput } from "../base/errors.js";
import { MIB, sizeText } from "../base/limits.js";
import { type BodyRequest, type ReadBody, readBody } from "./bodies.js";
import type { ThreadReply } from "./body-thread.js";
import { HttpProblem } from "./problem.js";

const LARGE_BYTES = 256 * 1024;
/** For routes that take no schedule, whose bodies are read in this thread. */
const MOST_PLAIN_BYTES = MIB;

/** One thread at a time. */
const turns = new Turns();

async function readInThread(request: BodyRequest): Promise<ReadBody> {
  const thread = new Worker(new URL("./body-thread.js", import.meta.url), { workerData: request });
  const [reply] = (await once(thread, "message").catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ERR_WORKER_OUT_OF_MEMORY") throw error;
    throw new HttpProblem(413, "INVALID_INPUT", "the body takes more memory to read than this server has");
  })) as [ThreadReply];
  if ("problems" in reply) throw invalidInput(reply.problems);
  return reply;
}

export async function readBodyAside(request: BodyRequest): Promise<ReadBody> {
  const { kind, bytes } = request;
  if (kind !== "plain" && bytes.length > LARGE_BYTES) return turns.take(() => readInThread(request));
  if (bytes.length <= MOST_PLAIN_BYTES) return readBody(request);
  const limit = sizeText(MOST_PLAIN_BYTES);
  throw new HttpProblem(413, "INVALID_INPUT", `the body is larger than this route's limit of ${limit}`);
}
