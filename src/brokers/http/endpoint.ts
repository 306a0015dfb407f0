// Where an HTTP target's requests go. This is never stored: only a process's settings can name a URL.
import type { ConnectionOptions } from "node:tls";

export const TASK_MARK = "{task}";

export interface Endpoint {
  /** The scheme, host and port. Only this part of the URL is shown, since the rest may be a secret. */
  readonly origin: string;
  /** The path, in which `TASK_MARK` stands for the task's name. */
  readonly path: string;
  /** With its question mark, or empty. */
  readonly query: string;
  /** The names are in small letters. */
  readonly headers: Readonly<Record<string, string>>;
  /** The key that signs the requests. */
  readonly key: Buffer | undefined;
  readonly concurrency: number;
  readonly tls: Pick<ConnectionOptions, "ca" | "cert" | "key" | "servername" | "rejectUnauthorized">;
  /** The texts to remove from a reply before it is quoted in an error. */
  readonly secrets: readonly string[];
}
