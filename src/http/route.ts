// How an API route is declared. The server, the access checks and the OpenAPI document are all built from routes.
import { z } from "zod";
import type { Carillon } from "../client/carillon.js";
import type { Settings } from "../config/settings.js";
import type { BodyKind } from "./bodies.js";

export type Access = "read" | "write";

/**
 * What a route does for a token that is held to a prefix.
 * - `code`: the code in the path must begin with the prefix.
 * - `narrowed`: the route's handler keeps to the prefix.
 * - `whole`: the token is refused, since the route concerns every code.
 * - `none`: the route neither reads nor writes anything that is stored.
 */
export type Scope = "code" | "narrowed" | "whole" | "none";

/** Who may use a route. A public one needs no token. */
export interface Rule {
  readonly access: Access | "public";
  readonly scope: Scope;
}

export interface Call<Query> {
  /** Its changes are recorded under the token's name. */
  readonly app: Carillon;
  readonly settings: Settings;
  readonly access: Access;
  /** The prefix that the token is held to, or empty. */
  readonly prefix: string;
  readonly params: Readonly<Record<"code" | "runId" | "queue", string>>;
  readonly query: Query;
  /** The body, as parsed by the reader that the route's `reads` names. By default the JSON sent, or an empty object. */
  // biome-ignore lint/suspicious/noExplicitAny: it goes to calls that check their input whatever its type
  readonly body: any;
  /** Set if the request has an Idempotency-Key. */
  readonly fingerprint: string | undefined;
  readonly header: (name: string) => string | undefined;
  /** Sets the reply's status, in place of the first of the route's `statuses`, and optionally adds headers. */
  readonly answerWith: (status: number, headers?: Record<string, string>) => void;
}

export interface ApiRoute<Query extends z.ZodRawShape = z.ZodRawShape> {
  /** The group that the route is listed in. Some generators make a module of each. */
  readonly tag?: string;
  readonly method: "GET" | "PUT" | "POST" | "DELETE";
  /** The path, with parameters in braces, such as `/v1/schedules/{code}`. */
  readonly path: string;
  readonly summary: string;
  /** Default: read for GET, write for the rest. */
  readonly access?: Access;
  readonly scope: Scope;
  readonly query?: Query;
  readonly headers?: readonly string[];
  /** Describes the body in the OpenAPI document. Its `title` names the type in generated clients. */
  readonly body?: z.ZodType;
  readonly reads?: BodyKind;
  readonly reply: z.ZodType;
  readonly replyHeaders?: readonly string[];
  /** Default 200. */
  readonly statuses?: readonly number[];
  handle(call: Call<z.output<z.ZodObject<Query>>>): Promise<unknown>;
}

export function route<Query extends z.ZodRawShape = Record<never, never>>(definition: ApiRoute<Query>): ApiRoute {
  return definition as unknown as ApiRoute;
}

export function tagged(tag: string, routes: readonly ApiRoute[]): ApiRoute[] {
  return routes.map((one) => ({ ...one, tag }));
}

export function accessOf({ access, method }: ApiRoute): Access {
  return access ?? (method === "GET" ? "read" : "write");
}

export function limitOf(fallback: number, most = 1000) {
  return z.coerce.number().int().min(1).max(most).default(fallback);
}

export const pageCursor = z.string().max(2048).optional();

export const yesOrNo = z
  .enum(["true", "false"])
  .default("false")
  .transform((word) => word === "true");
