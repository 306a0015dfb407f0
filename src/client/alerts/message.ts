// What an alert says.
import { printable } from "../../base/text.js";
import { isoText } from "../../calendar/instant.js";
import type { AlertKind, Example } from "../../policy/alerts.js";
import type { Alert } from "../../scheduler/loops/alerts.js";

/** What happened once, and what happened several times. */
const HEADLINES: Record<AlertKind, [string, string]> = {
  failure: ["run has failed", "runs have failed"],
  missed: ["stretch of occurrences was missed", "stretches of occurrences were missed"],
  paused: ["schedule has paused itself", "schedules have paused themselves"],
  stuck: ["problem holds work up", "problems hold work up"],
};

export interface Message {
  readonly text: string;
  readonly kind: AlertKind;
  readonly count: number;
  readonly link: string | undefined;
  readonly namespace: string;
  readonly examples: readonly Example[];
}

/** The page that shows the whole series, and the command that does. */
function waysToLook({ topic: { kind, prefix }, series }: Alert): { page: string; command: string } {
  const query = (filter: Record<string, string>): string =>
    String(new URLSearchParams({ ...filter, ...(prefix && { prefix }) }));
  if (kind === "stuck") return { page: "#/", command: "carillon doctor" };
  if (kind === "paused") return { page: `#/schedules?${query({ state: "paused" })}`, command: "carillon list" };
  const [state, from] = [kind === "failure" ? "FAILURE" : "SKIPPED", isoText(series.from)];
  return {
    page: `#/runs?${query({ state, from })}`,
    command: `carillon runs --state ${state.toLowerCase()} --from ${from}${prefix && ` --prefix '${prefix.replaceAll("'", "'\\''")}'`}`,
  };
}

/** Slack reads what stands between < and > as a link or a mention. */
export function escapeForSlack(text: string): string {
  return text
    .replace(/&(?=(?:amp|lt|gt);)/g, "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;");
}

export function messageOfAlert(alert: Alert, namespace: string, dashboard: string | undefined): Message {
  const { topic, tally, series } = alert;
  const { count, examples } = tally;
  const isSequel = series.total > count;
  const headline = [
    namespace === "default" ? "Carillon: " : `Carillon (${namespace}): `,
    `${count}${isSequel ? " more" : ""} ${HEADLINES[topic.kind][Number(count > 1)]}`,
    isSequel ? `, ${series.total} in all since ${isoText(series.from).replace(/\.\d+/, "")}.` : ".",
  ];
  const lines = examples.map(
    ({ code, reason }) => `• ${code === undefined ? "" : `${code}: `}${reason.trimStart().split("\n", 1)[0]}`,
  );
  if (count > examples.length) lines.push(`• and ${count - examples.length} more`);
  const { page, command } = waysToLook(alert);
  const link = dashboard && dashboard + page;
  const text = [headline.join(""), ...lines, link ?? `See: ${command}`].map(printable).join("\n");
  return { text, kind: topic.kind, count, link, namespace, examples };
}
