// Checks the section `http`. No message quotes a token.
import type { z } from "zod";
import { invalid, Problems } from "../base/errors.js";
import { checked, oneOf, parseWith, readName } from "../base/schema.js";
import { ALERT_CODE } from "../policy/alerts.js";
import { refuseKeysWithoutValue, section, type settingsSchema } from "./schema.js";

export interface NamedToken {
  /** What the log of changes calls its holder. */
  readonly name: string;
  readonly token: string;
  readonly access: "read" | "write";
  /** Empty for a token that may use every code. */
  readonly prefix: string;
}

export interface HttpSettings {
  readonly host: string;
  readonly port?: number | undefined;
  /** Where people reach the dashboard. It ends in a slash. */
  readonly url?: string | undefined;
  readonly token?: string | undefined;
  readonly readToken?: string | undefined;
  readonly tokens: readonly NamedToken[];
  /** Further names that the server accepts in the Host header. */
  readonly hosts: readonly string[];
}

function readSecret(value: unknown): string {
  if (typeof value === "string" && /^[!-~]+$/.test(value)) return value;
  throw invalid("", "must be ASCII text without spaces, in quotes if it looks like a number");
}

/** An empty prefix is refused, since it is likely a variable that was not filled in, and would open every code. */
function readPrefix(value: unknown): string {
  const prefix = readName(value, 256);
  if (ALERT_CODE.startsWith(prefix) && prefix !== ALERT_CODE)
    throw invalid(
      "",
      `would also cover the runs of alerts, which begin with "${ALERT_CODE}" and name other codes; make it longer`,
    );
  return prefix;
}

const holderFields = {
  name: checked((value) => readName(value, 128)),
  access: oneOf(["write", "read"]).default("write"),
  prefix: checked(readPrefix).default(""),
};
const holderSchema = section(holderFields);
export const tokenSchema = section({ ...holderFields, token: checked(readSecret) });

/** Reads a name and its rights. A key without a value is refused, since the defaults allow everything. */
export function readHolder(given: object): Omit<NamedToken, "token"> {
  // Unlike a list of the object's own keys, this also finds a getter that its class provides.
  const fields: Record<string, unknown> = Object(given);
  for (const key of Object.keys(holderFields))
    if (key in fields && (fields[key] === undefined || fields[key] === null))
      throw invalid(key, "has no value; give it one, or leave the key out");
  return parseWith(holderSchema, given);
}

function readPublicUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw invalid("", "must be a URL that begins with http:// or https://");
  if (url.username || url.password || url.search)
    throw invalid("", "must have no login and no query, since alerts link to it");
  return url.origin + url.pathname.replace(/\/?$/, "/");
}

export function readHttp({
  url,
  tokens: given,
  ...rest
}: z.output<ReturnType<typeof settingsSchema>>["http"]): HttpSettings {
  const problems = new Problems();
  const tokens: NamedToken[] = [];
  for (const [index, one] of given.entries()) {
    problems.check(`tokens[${index}]`, () => {
      refuseKeysWithoutValue(one, ["prefix", "access"]);
      const named = parseWith(tokenSchema, one);
      if ([rest.token, rest.readToken, ...tokens.map(({ token }) => token)].includes(named.token))
        throw invalid("token", "is the same as another, so their holders could not be told apart");
      tokens.push(named);
    });
  }
  const http = { ...rest, tokens, url: url === undefined ? url : problems.check("url", () => readPublicUrl(url)) };
  problems.throwIfAny();
  return http;
}
