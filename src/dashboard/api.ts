// Requests to the HTTP API.
import { isRecord, jsonLine, parseJson } from "./json.js";
import { IS_MOUNTED } from "./mounting.js";
import { askForToken, storedToken } from "./token.js";
import type { Problem } from "./types.js";

/** An app's JSON parser passes over a type of Carillon's own, and so leaves the body for Carillon to read. */
const BODY_TYPE = IS_MOUNTED ? "application/vnd.carillon+json" : "application/json";

export class ApiError extends Error {
  constructor(
    message: string,
    readonly status = 0,
    readonly problems: Problem[] = [],
  ) {
    super(message);
  }
}

function segment(name: string): string {
  // A browser resolves "." and ".." in a path even when they are encoded, so the request would reach another route.
  if (name === "." || name === "..") throw new ApiError(`A browser cannot address "${name}". Use the command line.`);
  return encodeURIComponent(name);
}

/** A template tag that percent-encodes each value as a path segment. */
export function path(parts: TemplateStringsArray, ...names: string[]): string {
  return String.raw(parts, ...names.map(segment));
}

export function query(values: Record<string, string | undefined>): string {
  const text = String(new URLSearchParams(Object.entries(values).filter(([, value]) => value) as string[][]));
  return text && `?${text}`;
}

async function refusal(response: Response): Promise<ApiError> {
  const body: unknown = await response.json().catch(() => undefined);
  const { detail, title, problems } = isRecord(body) ? body : {};
  const message = String(detail ?? title ?? `The server answered with status ${response.status}.`);
  return new ApiError(message, response.status, Array.isArray(problems) ? problems : []);
}

/** Sends a request. Each time the server answers 401, asks the user for a token and tries again. */
export async function open(
  method: string,
  route: string,
  body?: unknown,
  signal?: AbortSignal,
  headers?: Record<string, string>,
): Promise<Response> {
  for (;;) {
    const token = storedToken();
    const response = await fetch(`v1/${route}`, {
      method,
      cache: "no-store",
      redirect: IS_MOUNTED ? "manual" : "follow",
      signal: signal ?? AbortSignal.timeout(30_000),
      headers: {
        ...headers,
        ...(token && { Authorization: `Bearer ${token}` }),
        ...(body !== undefined && { "Content-Type": BODY_TYPE }),
      },
      body: body === undefined ? null : jsonLine(body),
    }).catch(() => {
      throw new ApiError("The server cannot be reached.");
    });
    if (response.ok) return response;
    if (IS_MOUNTED && (response.status === 401 || response.type === "opaqueredirect"))
      throw new ApiError("You are signed out. Reload the page to sign in again.", 401);
    const error = await refusal(response);
    if (response.status !== 401) throw error;
    if (token === storedToken()) await askForToken(token ? "That token was not accepted." : undefined);
  }
}

export async function send<T>(
  method: string,
  route: string,
  body?: unknown,
  headers?: Record<string, string>,
): Promise<T> {
  const text = await (await open(method, route, body, undefined, headers)).text();
  return (text ? parseJson(text) : undefined) as T;
}

export function get<T>(route: string): Promise<T> {
  return send("GET", route);
}

/** Like `get`, but resolves to undefined for a 404. */
export async function find<T>(route: string): Promise<T | undefined> {
  return (await findTagged<T>(route))?.value;
}

/** Like `find`, with the reply's ETag. */
export async function findTagged<T>(route: string): Promise<{ value: T; tag: string } | undefined> {
  try {
    const response = await open("GET", route);
    return { value: parseJson(await response.text()) as T, tag: response.headers.get("etag") ?? "*" };
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  }
}
