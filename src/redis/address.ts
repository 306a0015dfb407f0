export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** A password that can change. It is asked for at every login. */
export interface PasswordSource {
  /** The setting that names it, for messages. */
  readonly field: string;
  /** The latest password that is known. */
  current(): string;
  /** Asks for it anew. Rejects with a message that does not hold it. */
  refresh(): Promise<void>;
}

export interface Tls {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly passphrase?: string;
  readonly servername?: string;
  /** What of the server's certificate goes unchecked. */
  readonly unchecked?: "name" | "everything";
}

/** Where a Redis is, and how to log in to it. */
export interface Address {
  /** The URL without its credentials and options. Safe to log, and equal for equal databases. */
  readonly label: string;
  /** One server, the Sentinels of a primary, or some of a Cluster's nodes. Empty with `path`. */
  readonly endpoints: readonly Endpoint[];
  readonly path?: string;
  readonly sentinel?: { readonly name: string; readonly username?: string; readonly password?: string };
  readonly isCluster?: boolean;
  readonly db: number;
  readonly username?: string;
  readonly password?: string | PasswordSource;
  readonly tls?: Tls;
}

/** What to tell the operator, if anybody could pose as this server. */
export function warningOn({ label, tls }: Address): string | undefined {
  if (!tls?.unchecked) return undefined;
  return tls.unchecked === "name"
    ? `the name in the certificate of ${label} is not checked; to check it, set tls.servername to that name`
    : `the certificate of ${label} is not checked, so whoever sits between can pose as Redis; to check it, set tls.ca`;
}

/** Whether two databases take the same server's memory, as far as their addresses show. */
export function shareServer(one: Address, other: Address): boolean {
  const serverOf = ({ path, endpoints, sentinel }: Address): string =>
    JSON.stringify([path, endpoints, sentinel?.name]);
  return one === other || serverOf(one) === serverOf(other);
}
