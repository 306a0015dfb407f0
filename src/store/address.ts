export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Where a Redis is, and how to log in to it. */
export interface Address {
  /** The URL without its credentials. Safe to log, and equal for equal databases. */
  readonly label: string;
  /** One server, the Sentinels of a primary, or some of a Cluster's nodes. Empty with `path`. */
  readonly endpoints: readonly Endpoint[];
  readonly path?: string;
  readonly sentinel?: { readonly name: string; readonly password?: string | undefined };
  readonly isCluster?: boolean;
  readonly db: number;
  readonly username?: string;
  readonly password?: string;
  readonly tls?: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    readonly servername?: string;
  };
}
