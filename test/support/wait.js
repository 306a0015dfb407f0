import { setTimeout } from "node:timers/promises";

/** Resolves to the first truthy value of `check`. The test's own timeout ends a wait that never succeeds. */
export async function until(check) {
  const deadline = performance.now() + 280_000;
  for (let pause = 2; performance.now() < deadline; pause = Math.min(pause * 1.5, 50)) {
    const value = await check();
    if (value) return value;
    await setTimeout(pause);
  }
  throw new Error(`never came true: ${check}`);
}

/** A logger that keeps its lines, as `{ level, message, ...fields }`. */
export function recorder() {
  const lines = [];
  const at = (level) => (fields, message) => lines.push({ level, message, ...fields });
  const seen = (pattern) => until(() => lines.find((line) => pattern.test(line.message)));
  return { lines, seen, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export const range = (length) => Array.from({ length }, (_, index) => index);
