// What `doctor` checks of an HTTP target. It only connects, since a request could run a task.
import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectSecurely } from "node:tls";
import { messageOf } from "../../base/errors.js";
import type { Check } from "../broker.js";
import type { Endpoint } from "./endpoint.js";

export async function examineEndpoint({ origin, tls, key, headers }: Endpoint, timeout: number): Promise<Check[]> {
  const { protocol, hostname, port } = new URL(origin);
  const isSecure = protocol === "https:";
  const place = { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port) || (isSecure ? 443 : 80) };
  const socket = isSecure ? connectSecurely({ ...place, ...tls }) : connect(place);
  const signal = AbortSignal.timeout(timeout);
  const checks: Check[] = [];
  try {
    await once(socket, isSecure ? "secureConnect" : "connect", { signal });
    checks.push(["ok", `connected to ${origin}`]);
  } catch (error) {
    const cause = signal.aborted ? "it gave no answer" : messageOf(error);
    checks.push(["failure", `${origin} cannot be reached, so its steps use up their retries: ${cause}`]);
  } finally {
    socket.on("error", () => {}).destroy();
  }
  if (tls.rejectUnauthorized === false)
    checks.push(["warning", `tls.verify is false, so another server could pose as ${origin}`]);
  if (!key && Object.keys(headers).length === 0)
    checks.push(["warning", "it has no secret and no headers, so the service cannot tell who calls it"]);
  return checks;
}
