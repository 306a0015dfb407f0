// Reads RabbitMQ's address as Celery's and machinery's users write it. No error quotes the URL, which holds a password.
import { unescape as decode } from "node:querystring";
import { invalid, quote, within } from "../../base/errors.js";
import { isObject, toPlain } from "../../base/json.js";
import { withCamelKeys } from "../../base/schema.js";
import type { AmqpAddress, AmqpNode } from "../../brokers/amqp/address.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { readTls, type TlsSection } from "./reader.js";

const SCHEME = "(?:amqps?|pyamqp|librabbitmq)://";
/** Celery puts ; between the nodes of a cluster, and machinery a mark of the user's choice. */
const BETWEEN_NODES = new RegExp(`[;,|\\s]+(?=${SCHEME})`, "i");
/**
 * In seconds. After two missed heartbeats, RabbitMQ gives the receipts that a frozen leader holds to the next leader.
 */
const USUAL_HEARTBEAT = 5;

export function isAmqpUrl(text: string | undefined): text is string {
  return new RegExp(`^\\s*${SCHEME}`, "i").test(text ?? "");
}

function readNode(text: string, tls: () => AmqpNode["tls"]): AmqpNode {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.hash || (url.pathname + url.search).includes("@"))
    throw invalid(
      "",
      "is not a URL such as amqp://user:password@host:5672/vhost; in a password, write / ? # as %2F %3F %23",
    );
  const { heartbeat = String(USUAL_HEARTBEAT), ssl, ...others } = Object.fromEntries(url.searchParams);
  const [other] = Object.keys(others);
  if (other)
    throw invalid("", `has the option ${quote(other)}; only heartbeat and ssl are known, and certificates go in tls`);
  if (!/^[1-9]\d{0,3}$/.test(heartbeat)) throw invalid("", "its heartbeat must be from 1 to 9999 seconds");
  if (ssl !== undefined && !/^(?:0|1|true|false)$/i.test(ssl)) throw invalid("", "its ssl must be true or false");
  const isSecure = url.protocol === "amqps:" || /^(?:1|true)$/i.test(ssl ?? "");
  const hasLogin = url.username !== "" || url.password !== "";
  return {
    hostname: url.hostname.replace(/^\[|\]$/g, "") || "localhost",
    port: Number(url.port) || (isSecure ? 5671 : 5672),
    username: hasLogin ? decode(url.username) : "guest",
    password: url.password === "" ? "guest" : decode(url.password),
    vhost: decode(url.pathname.slice(1)) || "/",
    heartbeat: Number(heartbeat),
    tls: isSecure ? tls() : undefined,
  };
}

/** Of machinery's `amqp` section, only what decides how its receipts travel matters. */
function readSection(given: unknown): Pick<AmqpAddress, "topicExchange" | "workersQueueArguments"> {
  const section = toPlain(withCamelKeys(given ?? {}));
  if (!isObject(section)) throw invalid("", "must be machinery's section of that name");
  const { exchange, exchangeType, queueDeclareArgs } = section;
  if (exchangeType === "topic" && typeof exchange === "string" && exchange) return { topicExchange: exchange };
  if (exchangeType === "topic") throw invalid("exchange", "is required for a topic");
  if (exchangeType && exchangeType !== "direct")
    throw invalid("exchangeType", "must be direct or topic, since another exchange gives the receipts to the workers");
  return { topicExchange: undefined, workersQueueArguments: isObject(queueDeclareArgs) ? queueDeclareArgs : {} };
}

export function readAmqpAddress(
  { broker, tls, amqp }: { broker: string; tls: TlsSection; amqp?: unknown },
  route: Route,
): AmqpAddress {
  const layout = protocolOf(route.protocol).onAmqp;
  if (!layout)
    throw invalid("protocol", `is ${route.protocol}, which has no workers on RabbitMQ; set celery or machinery`);
  const secure = (): AmqpNode["tls"] => {
    const { ca, cert, key, servername, unchecked } = readTls(tls);
    return { ca, cert, key, servername, rejectUnauthorized: !unchecked };
  };
  const nodes = within("broker", () =>
    broker
      .replace(/^\s+|[;,\s]+$/g, "")
      .split(BETWEEN_NODES)
      .map((text) => readNode(text, secure)),
  );
  const [vhost, hosts] = [nodes[0]?.vhost, nodes.map(({ hostname, port }) => `${hostname}:${port}`).join(",")];
  if (nodes.some((node) => node.vhost !== vhost))
    throw invalid("broker", "its nodes must all name the same virtual host");
  return {
    kind: "amqp",
    label: vhost === "/" ? hosts : `${hosts}/${vhost}`,
    nodes,
    route,
    ...(layout.usesOwnExchange ? within("amqp", () => readSection(amqp)) : { topicExchange: undefined }),
  };
}
