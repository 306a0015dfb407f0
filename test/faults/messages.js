// Reads the messages and receipts of the load's task, in the Go protocols and in Celery's, into what the checker takes.
import { inflateSync } from "node:zlib";
import { readArguments } from "./padding.js";

const TOKEN = /"([0-9a-z]{24}-\d+)-(\d+)"/;

function readCelery({ body, headers }) {
  const [args] = JSON.parse(Buffer.from(body, "base64"));
  // Earlier results come first here, as one argument.
  return { id: headers.id, headers, args: [...args.slice(-3), ...args.slice(0, -3).flat()] };
}

function readGo({ ID, Headers, Args }) {
  return { id: ID, headers: Headers, args: Args.map((argument) => argument.value ?? argument.Value) };
}

export function readMessage(text) {
  const message = JSON.parse(text);
  const { id, headers, args } = message.body ? readCelery(message) : readGo(message);
  const due = new Date(headers.carillon_scheduled_at).getTime();
  return { id, attempt: Number(headers.carillon_attempt), code: headers.carillon_code, due, ...readArguments(args) };
}

export function readReceipt(text) {
  const { body, headers, Name = headers.task } = JSON.parse(text);
  const [, id, attempt] = TOKEN.exec(body ? inflateSync(Buffer.from(body, "base64")) : text);
  return { id, attempt: Number(attempt), isSuccess: Name === "carillon.ok" };
}
