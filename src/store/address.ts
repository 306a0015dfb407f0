/** Where a Redis server is, and how to log in to it. */
export interface Address {
  /** The URL without its credentials. Safe to log, and equal for equal databases. */
  readonly label: string;
  readonly host?: string;
  readonly port?: number;
  readonly path?: string;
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
