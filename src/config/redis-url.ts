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

export function readRedisUrl(text: string): Address {
  const [, givenScheme, rest = ""] = /^([\w+]+):\/\/(.*)$/.exec(text.trim()) ?? [];
  if (!givenScheme || !isRedisUrl(text)) throw invalid("", `is not a Redis URL; ${FORMS}`);
  const scheme = givenScheme.toLowerCase();
  if (scheme === "redis+socket") {
    const [, credentials, path, db = "0"] = /^(?:(.*)@)?(\/[^@]+?)(?::\/(\d{1,9}))?$/.exec(rest) ?? [];
    if (!path) throw invalid("", `has no socket path; ${FORMS}`);
    return { label: `${scheme}://${path}:/${Number(db)}`, path, db: Number(db), ...readCredentials(credentials) };
  }
  const [, credentials, hosts = "", db] = /^(?:(.*)@)?([^@/]*)(?:\/([^@]*))?$/.exec(rest) ?? [];
  if (db && !/^\d{1,9}$/.test(db))
    throw invalid("", `has something other than a database number after its host; ${FORMS}`);
  if (hosts.includes(",")) throw invalid("", "names several hosts, but Sentinel and Cluster are not supported");
  const [, name, portText = "6379"] = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i.exec(hosts) ?? [];
  const port = Number(portText);
  if (!name || port < 1 || port > 65_535) throw invalid("", `has no valid host and port; ${FORMS}`);
  const host = name.toLowerCase();
  return {
    label: `${scheme}://${host}:${port}/${Number(db ?? 0)}`,
    host: host.replace(/^\[|\]$/g, ""),
    port,
    db: Number(db ?? 0),
    ...readCredentials(credentials),
    ...(scheme === "rediss" && { tls: { servername: /^[\d.]+$|:/.test(host) ? undefined : host } }),
  };
}

/** Whether two addresses are plainly the same database. */
export function isSameDatabase(one: Address, other: Address): boolean {
  const place = ({ label }: Address): string => label.replace("//localhost:", "//127.0.0.1:");
  return place(one) === place(other);
}
