// How Vecna and machinery use Redis: a queue is a single list with the queue's name, whatever a task's priority.
import { invalid, quote } from "../../base/errors.js";
import type { RedisLayout } from "../protocol.js";
import type { Dialect } from "./wire.js";

export function goLayout({ cachesParkedTasks }: Dialect): RedisLayout {
  return {
    push: "RPUSH",
    oldestEnd: "LEFT",
    cachesParkedTasks,
    listsOf: ({ queue }) => [queue],
    listOf: ({ queue }) => queue,
    checkQueue({ queue }) {
      if (/^(?:delayed_tasks(?:_cache)?|TriggerChordMutex)$/.test(queue))
        throw invalid("", `${quote(queue)} is one of the Go workers' own keys`);
    },
  };
}
