// The text of the settings with which a worker runs a crontab's commands.
import { Document, type Node, visit, type YAMLMap } from "yaml";
import { snakeCase } from "../../base/schema.js";
import type { Settings } from "../../config/settings.js";
import { DEFAULT_TARGET } from "../../workflow/definition.js";
import { routeOf } from "../../workflow/routes.js";
import { commentOf } from "../imported-file.js";
import type { CrontabTask } from "./import-crontab.js";

const HEADING = [
  "The commands of a crontab, for a Carillon worker. They and their variables may hold passwords.",
  "Read them first. They run as the worker's user, with the worker's environment under the variables given here.",
  "Start the worker with this file as its --config, and with the scheduler's broker.",
  "If the queues belong to several users, start a worker as each user, with --queue and a copy of their part of this file.",
];

/** Cron has no such limit, and with a worker's default a few slow jobs would hold back the others. */
const CONCURRENCY = 100;
const CELERY_KEYS = ["keyPrefix", "resultKeyPrefix", "prioritySteps", "separator", "controlExchange"] as const;

/** The settings that a worker must share with the scheduler, apart from the broker, whose URL may hold a password. */
function sharedSettings({ targets, namespace }: Pick<Settings, "targets" | "namespace">): object {
  const route = routeOf(DEFAULT_TARGET, targets);
  const celery = CELERY_KEYS.flatMap((key) => (route[key] === undefined ? [] : [[snakeCase(key), route[key]]]));
  return { protocol: route.protocol, namespace, ...(celery.length > 0 && { celery: Object.fromEntries(celery) }) };
}

export function workerSettings(
  tasks: readonly CrontabTask[],
  settings: Pick<Settings, "targets" | "namespace">,
): string {
  const worker = {
    // With equal weights, no user's queue waits for another's.
    queues: Object.fromEntries(tasks.map(({ queue }) => [queue, 1])),
    concurrency: CONCURRENCY,
    commands: Object.fromEntries(tasks.map(({ name, command }) => [name, command])),
  };
  const document = new Document({ ...sharedSettings(settings), worker }, { aliasDuplicateObjects: false });
  document.commentBefore = commentOf(HEADING);
  const { items } = document.getIn(["worker", "commands"]) as YAMLMap<Node>;
  for (const [index, { origin, queue }] of tasks.entries()) {
    (items[index]?.key as Node).commentBefore = commentOf([`From ${origin}, on the queue ${queue}`]);
  }
  // Line breaks and other control characters are written as escapes, where the reader can see them.
  visit(document, {
    Scalar(_, node) {
      if (/\p{Cc}/u.test(String(node.value))) node.type = "QUOTE_DOUBLE";
    },
  });
  return document.toString({ lineWidth: 0, doubleQuotedAsJSON: true });
}
