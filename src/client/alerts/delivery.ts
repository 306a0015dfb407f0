// Delivers an alert: as a request to its URL, or as a run of its workflow.
import { hasCode } from "../../base/errors.js";
import type { Endpoint } from "../../brokers/http/endpoint.js";
import { SECOND } from "../../calendar/duration.js";
import type { AlertRule, AlertWorkflow } from "../../config/alerts.js";
import { ALERT_CODE, topicsOf } from "../../policy/alerts.js";
import type { Alerting } from "../../scheduler/loops/alerts.js";
import { changeText } from "../../store/changes/changes.js";
import type { Store } from "../../store/store.js";
import { encodeBody } from "../../workflow/body.js";
import type { CheckedWorkflow } from "../../workflow/definition.js";
import { type Core, localUser } from "../core.js";
import { escapeForSlack, type Message, messageOfAlert } from "./message.js";

const LONGEST_REQUEST = 10 * SECOND;
/** For a task that sets no `retries`. With the usual backoff, they are spread over a few minutes. */
const RETRIES = 10;

async function post(endpoint: Endpoint, id: string, message: Message, signal: AbortSignal): Promise<void> {
  // Node's HTTP client is loaded only by a process that has something to post.
  const caller = new (await import("../../brokers/http/caller.js")).Caller(endpoint);
  const body = JSON.stringify({ ...message, text: escapeForSlack(message.text) });
  const call = { id, task: message.kind, body, headers: {}, timeout: LONGEST_REQUEST, ignoreResult: true };
  const outcome = await caller.call(call, signal).finally(() => caller.close());
  if ("error" in outcome) throw new Error(outcome.error);
}

/** Gives the text to the tasks that run first, as their last argument. */
function prepared(node: CheckedWorkflow, text: string | undefined): CheckedWorkflow {
  const each = (members: readonly CheckedWorkflow[]): CheckedWorkflow[] => members.map((one) => prepared(one, text));
  if ("chain" in node) return { chain: node.chain.map((one, at) => prepared(one, at === 0 ? text : undefined)) };
  if ("group" in node) return { group: each(node.group) };
  if ("chord" in node) return { chord: each(node.chord), callback: prepared(node.callback, undefined) };
  return {
    ...node,
    args: text === undefined ? node.args : [...(node.args ?? []), text],
    retries: node.retries ?? RETRIES,
  };
}

/** The code follows from the alert's id, so an alert that is delivered twice runs once. */
async function start(store: Store, { routes, workflow }: AlertWorkflow, id: string, { text }: Message): Promise<void> {
  const definition = {
    code: ALERT_CODE + id,
    timing: {},
    policy: {},
    body: encodeBody(routes, prepared(workflow, text)),
  };
  await store
    .register(definition, changeText({ action: "schedule", by: localUser() }), undefined, { ifExists: "fail" })
    .catch((error: unknown) => hasCode(error, "ALREADY_EXISTS") || Promise.reject(error));
}

export function alertingOf(core: Core): Alerting {
  const { alerts, namespace, http } = core.settings;
  return {
    topics: topicsOf(alerts),
    deliver(alert, signal) {
      const rule = alerts[alert.topic.rule] as AlertRule;
      const message = messageOfAlert(alert, namespace, http.url ?? core.ownDashboard);
      return "endpoint" in rule
        ? post(rule.endpoint, alert.id, message, signal)
        : start(core.store, rule.run, alert.id, message);
    },
  };
}
