#!/usr/bin/env node
import { CommanderError } from "commander";
import { CarillonError, messageOf } from "../base/errors.js";
import { printLines } from "./output.js";
import { createProgram } from "./program.js";

const [FAILED, BAD_INPUT] = [1, 2];

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT;
  const known = error instanceof CarillonError ? error : undefined;
  if (process.argv.includes("--json")) {
    const details = { code: known?.code ?? "INTERNAL", message: messageOf(error), problems: known?.problems ?? [] };
    process.stderr.write(`${JSON.stringify({ error: details })}\n`);
  } else {
    const text = known ? known.message : ((error as Error).stack ?? messageOf(error));
    printLines(
      text.split("\n").map((line) => `error: ${line}`),
      process.stderr,
    );
  }
  return known?.code === "INVALID_INPUT" ? BAD_INPUT : FAILED;
}

// A reader such as `head` may close the pipe early.
process.stdout.on("error", () => {});
await createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    process.exitCode = report(error);
  });
// A worker module may have left timers or sockets open.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write("", resolve))),
);
process.exit();
