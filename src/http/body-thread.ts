// The thread that reads one large body.
import { parentPort, workerData } from "node:worker_threads";
import { hasCode, type Problem } from "../base/errors.js";
import { type BodyRequest, type ReadBody, readBody } from "./bodies.js";

export type ThreadReply = ReadBody | { readonly problems: readonly Problem[] };

const MOST_PROBLEMS = 1000;

function answer(): ThreadReply {
  try {
    return readBody(workerData as BodyRequest);
  } catch (error) {
    if (!hasCode(error, "INVALID_INPUT")) throw error;
    return { problems: error.problems.slice(0, MOST_PROBLEMS) };
  }
}

parentPort?.postMessage(answer());
