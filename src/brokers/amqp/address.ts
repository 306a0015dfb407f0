import type { ConnectionOptions } from "node:tls";
import type { Route } from "../../protocols/route.js";

export interface AmqpNode {
  readonly hostname: string;
  readonly port: number;
  readonly username: string;
  readonly password: string;
  readonly vhost: string;
  /** In seconds. */
  readonly heartbeat: number;
  /** Set for `amqps://`. */
  readonly tls: ConnectionOptions | undefined;
}

export interface AmqpAddress {
  readonly kind: "amqp";
  /** Hosts, ports and the virtual host, without the login. */
  readonly label: string;
  /** They are tried in turn. */
  readonly nodes: readonly AmqpNode[];
  /** The target's own route. */
  readonly route: Route;
  /** The topic exchange through which the workers send receipts, if they have one. */
  readonly topicExchange: string | undefined;
  /** Set if the workers declare the inbox themselves, to the arguments with which they do. */
  readonly workersQueueArguments?: object | undefined;
}
