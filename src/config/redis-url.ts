// Reads the Redis URLs of Vecna and machinery. No message here may repeat the URL: it can hold a password.
import { invalid } from "../base/errors.js";
import type { Address } from "../store/address.js";

const FORMS = "write redis://[[user]:password@]host[:port][/db], rediss://… or redis+socket://[password@]/path[:/db]";

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** A lone word is the password. */
function readCredentials(text: string | undefined): Pick<Address, "username" | "password"> {
  if (!text) return {};
  const colon = text.indexOf(":");
  return {
    username: decode(text.slice(0, Math.max(colon, 0))) || undefined,
    password: decode(text.slice(colon + 1)) || undefined,
  };
}

export function isRedisUrl(text: string): boolean {
  return /^\s*(?:rediss?|redis\+socket):\/\//i.test(text);
}

export interface Topology {
  readonly masterName?: string | undefined;
  readonly sentinelPassword?: string | undefined;
  readonly isCluster?: boolean | undefined;
}

/** Several hosts are a Cluster or, with `masterName`, Sentinels. */
export function readRedisUrl(text: string, topology: Topology = {}): Address {
  const [, givenScheme, rest = ""] = /^([\w+]+):\/\/(.*)$/.exec(text.trim()) ?? [];
  if (!givenScheme || !isRedisUrl(text)) throw invalid("", `is not a Redis URL; ${FORMS}`);
  const scheme = givenScheme.toLowerCase();
  if (scheme === "redis+socket") {
    const [, credentials, path, db = "0"] = /^(?:(.*)@)?(\/[^@]+?)(?::\/(\d{1,9}))?$/.exec(rest) ?? [];
    if (!path) throw invalid("", `has no socket path; ${FORMS}`);
    return {
      label: `${scheme}://${path}:/${Number(db)}`,
      endpoints: [],
      path,
      db: Number(db),
      ...readCredentials(credentials),
    };
  }
  const [, credentials, hosts = "", db] = /^(?:(.*)@)?([^@/]*)(?:\/([^@]*))?$/.exec(rest) ?? [];
  if (db && !/^\d{1,9}$/.test(db))
    throw invalid("", `has something other than a database number after its host; ${FORMS}`);
  const endpoints = hosts.split(",").map((one) => {
    const [, name, portText = topology.masterName && hosts.includes(",") ? "26379" : "6379"] =
      /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i.exec(one.trim()) ?? [];
    const port = Number(portText);
    if (!name || port < 1 || port > 65_535) throw invalid("", `has no valid host and port; ${FORMS}`);
    return { name: name.toLowerCase(), port };
  });
  const { masterName, sentinelPassword } = topology;
  const isCluster = !masterName && (endpoints.length > 1 || topology.isCluster === true);
  if (isCluster && Number(db ?? 0) !== 0)
    throw invalid("", "names a database other than 0, which a Cluster does not have");
  const [{ name: first }] = endpoints as [{ name: string; port: number }];
  return {
    label: `${scheme}://${endpoints.map(({ name, port }) => `${name}:${port}`).join()}/${Number(db ?? 0)}${masterName ? ` (${masterName})` : ""}`,
    endpoints: endpoints.map(({ name, port }) => ({ host: name.replace(/^\[|\]$/g, ""), port })),
    db: Number(db ?? 0),
    ...readCredentials(credentials),
    ...(masterName && { sentinel: { name: masterName, password: sentinelPassword } }),
    ...(isCluster && { isCluster }),
    ...(scheme === "rediss" && {
      tls: { servername: endpoints.length > 1 || /^[\d.]+$|:/.test(first) ? undefined : first },
    }),
  };
}

/** Whether two addresses are plainly the same database. */
export function isSameDatabase(one: Address, other: Address): boolean {
  const place = ({ label }: Address): string => label.replace("//localhost:", "//127.0.0.1:");
  return place(one) === place(other);
}
