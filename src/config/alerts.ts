// Checks the setting `alerts`.
import { z } from "zod";
import { invalid, Problems, within } from "../base/errors.js";
import { oneOf, parseWith } from "../base/schema.js";
import type { Endpoint } from "../brokers/http/endpoint.js";
import { ALERT_KINDS, type AlertKind } from "../policy/alerts.js";
import { readWorkflow, type WorkflowContext } from "../workflow/read-workflow.js";
import { readEndpoint } from "./addresses/endpoints.js";
import { refuseKeysWithoutValue, section, tlsSchema } from "./schema.js";

export const alertSchema = section({
  on: z.preprocess(
    (given) => (typeof given === "string" ? [given] : given),
    z
      .array(oneOf(ALERT_KINDS))
      .min(1)
      .default([...ALERT_KINDS]),
  ),
  prefix: z.string().default(""),
  url: z.string().optional(),
  headers: z.unknown().optional(),
  secret: z.string().optional(),
  tls: tlsSchema.optional(),
  run: z.unknown().optional(),
});

export type AlertWorkflow = ReturnType<typeof readWorkflow>;
export type AlertRule = { readonly on: readonly AlertKind[]; readonly prefix: string } & (
  | { readonly endpoint: Endpoint }
  | { readonly run: AlertWorkflow }
);

/** A webhook's path is its password, even where it looks like a plain word. */
function withSecretPath(endpoint: Endpoint): Endpoint {
  const secrets = [...endpoint.secrets, ...endpoint.path.split("/").filter(({ length }) => length > 3)];
  return { ...endpoint, secrets: secrets.sort((one, other) => other.length - one.length) };
}

function readAlert(given: unknown, context: WorkflowContext): AlertRule {
  refuseKeysWithoutValue(given, ["secret"]);
  const { on, prefix, run, ...request } = parseWith(alertSchema, given);
  if (run === undefined && request.url === undefined) throw invalid("", "needs a url to post to, or a workflow to run");
  if (run === undefined) return { on, prefix, endpoint: withSecretPath(readEndpoint(request)) };
  const [extra] = Object.keys(request);
  if (extra) throw invalid(extra, "cannot go with run; for a request as well, add a second alert");
  return { on, prefix, run: within("run", () => readWorkflow(run, context)) };
}

export function readAlerts(given: readonly unknown[], context: WorkflowContext): AlertRule[] {
  const problems = new Problems();
  const rules = given.flatMap((one, index) => problems.check(`[${index}]`, () => readAlert(one, context)) ?? []);
  problems.throwIfAny();
  return rules;
}
