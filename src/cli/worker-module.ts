import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { invalid, messageOf, quote } from "../base/errors.js";
import type { WorkerOptions } from "../client/types.js";

type Exports = Record<string, unknown>;

function isObjectLike(value: unknown): value is Exports {
  return typeof value === "object" && value !== null;
}

/**
 * A module's handlers are its exported functions, its export `tasks`, or part of a default export of worker options.
 */
export async function loadWorkerModule(path: string): Promise<WorkerOptions> {
  if (!existsSync(path)) throw invalid("", `the worker module ${quote(path)} does not exist`);
  const module = (await import(pathToFileURL(path).href).catch((error: unknown) => {
    const hint = /\.[cm]?ts$/.test(path) ? '; compile it first, or set NODE_OPTIONS="--import tsx"' : "";
    throw invalid("", `the worker module ${quote(path)} cannot be loaded: ${messageOf(error)}${hint}`);
  })) as Exports;
  let main = module;
  while (isObjectLike(main.default)) main = main.default;
  if (isObjectLike(main.handlers)) return { tasks: main.handlers } as WorkerOptions;
  if (isObjectLike(main.tasks) || isObjectLike(main.commands))
    return (main === module
      ? { tasks: main.tasks, ...(isObjectLike(main.commands) && { commands: main.commands }) }
      : main) as unknown as WorkerOptions;
  const handlers = Object.entries(main).filter(([name, value]) => typeof value === "function" && name !== "default");
  if (handlers.length === 0)
    throw invalid("", `the worker module ${quote(path)} exports no handlers; export a function for each task`);
  return { tasks: Object.fromEntries(handlers) } as WorkerOptions;
}
