export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** A password that can change. It is fetched again at every login. */
export interface PasswordSource {
  /** The setting that names this source, for use in messages. */
  readonly field: string;
  /** The latest password that is known. */
  current(): string;
  /** Fetches the password again. If that fails, the error's message does not contain the password. */
  refresh(): Promise<void>;
}

export interface Tls {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly passphrase?: string;
  readonly servername?: string;
  /** How much of the server's certificate is not verified. */
  readonly unchecked?: "name" | "everything";
}

/** Where a Redis is, and how to log in to it. */
export interface Address {
  /** The URL without its credentials and options. Safe to log, and equal for equal databases. */
  readonly label: string;
  /** One server, the Sentinels of a primary, or some of a Cluster's nodes. Empty if `path` names a Unix socket. */
  readonly endpoints: readonly Endpoint[];
  readonly path?: string;
  readonly sentinel?: { readonly name: string; readonly username?: string; readonly password?: string };
  readonly isCluster?: boolean;
  readonly db: number;
  readonly username?: string;
  readonly password?: string | PasswordSource;
  readonly tls?: Tls;
}

/** A warning for the operator if the TLS settings would let another server pose as this one. */
export function tlsWarningFor({ label, tls }: Address): string | undefined {
  if (!tls?.unchecked) return undefined;
  return tls.unchecked === "name"
    ? `the name in the certificate of ${label} is not checked; to check it, set tls.servername to that name`
    : `the certificate of ${label} is not checked, so whoever sits between can pose as Redis; to check it, set tls.ca`;
}

/** Whether two databases are on the same server, and so share its memory, as far as their addresses show. */
export function shareServer(one: Address, other: Address): boolean {
  const serverOf = ({ path, endpoints, sentinel }: Address): string =>
    JSON.stringify([path, endpoints, sentinel?.name]);
  return one === other || serverOf(one) === serverOf(other);
}
