// Runs the Go stand-in for Vecna and machinery in ./go. It is not their code: go/main.go says what it is.
// The variable GO_WORKER names a program to run in its place, such as one that is built on the real libraries.
import { randomUUID } from "node:crypto";
import { launch, succeed } from "../support/command.js";
import { build } from "./go/build.js";

export const DIALECTS = ["vecna", "machinery"];

let built;

/** Resolves to the binary's path. Call it in `beforeAll`, so that a first build does not count against a test. */
export function buildStandIn() {
  built ??= process.env.GO_WORKER ? Promise.resolve(process.env.GO_WORKER) : build("go-stand-in");
  return built;
}

/** JSON in which a bigint is bare digits. */
function stringify(value) {
  const mark = randomUUID();
  const text = JSON.stringify(value, (_, item) => (typeof item === "bigint" ? `${mark}${item}` : item));
  return text.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
}

/** Reads JSON, with a bigint for each run of digits that a number cannot hold. */
function parse(text) {
  const mark = randomUUID();
  const marked = text.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, item) =>
    typeof item === "string" && item.startsWith(mark) ? BigInt(item.slice(mark.length)) : item,
  );
}

/** A step of a request to `send`. A bare argument is a string, a bool or an int64; give others as `{ type, value }`. */
export function goStep(name, args = [], options = {}) {
  const types = { string: "string", boolean: "bool", number: "int64", bigint: "int64" };
  return { name, args: args.map((value) => (value.type ? value : { type: types[typeof value], value })), ...options };
}

/** The stand-in's commands, in one dialect, on the port of a Redis that the test started. */
export function standIn(dialect, port) {
  const line = (command, flags) => [
    command,
    ...Object.entries({ dialect, redis: `127.0.0.1:${port}`, ...flags })
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => `-${name}=${value}`),
  ];
  const ask = async (command, flags) => parse(await succeed(await buildStandIn(), line(command, flags)));
  return {
    /** Resolves to the handle of `launch` once the worker consumes. */
    async worker({ queue, concurrency } = {}) {
      const worker = launch(await buildStandIn(), line("worker", { queue, concurrency }));
      await worker.says(/^ready$/m);
      return worker;
    },
    /** Sends a request as go/producer.go describes it. Resolves to `{ ids, groupId, callbackId, code }`. */
    send: (request, { queue } = {}) => ask("send", { queue, request: stringify(request) }),
    /** Resolves to `{ id, state, results, error }` when the task has ended. */
    get: (id) => ask("get", { id }),
    /** Resolves to `{ id, name, state, createdAt }`, as a client sees them now. */
    state: (id) => ask("state", { id }),
    /** Resolves once a client waits for a task that has not ended. Its `outcome()` is what `get` gives. */
    async waitingClient(id) {
      const client = launch(await buildStandIn(), line("get", { id }));
      await client.says(/^waiting: /m);
      return {
        async outcome() {
          const { status, stdout, stderr } = await client.ended;
          if (status !== 0) throw new Error(`the stand-in's get ended with ${status}:\n${stderr}`);
          return parse(stdout);
        },
      };
    },
  };
}

/** Settles as `work` does, but rejects with the worker's output as soon as it is harmed or ends in any other way. */
export async function unharmed(worker, work) {
  const ended = worker.ended.then(({ status, stdout, stderr }) => {
    throw new Error(`the stand-in worker ended with ${status}:\n${stdout}${stderr}`);
  });
  const value = await Promise.race([ended, work]);
  if (/^HARMED/m.test(worker.stdout)) await ended;
  return value;
}
