// Makes the requests of one HTTP target.
import { createHmac } from "node:crypto";
import * as http from "node:http";
import * as https from "node:https";
import { LONGEST_TIMER } from "../../base/async.js";
import { messageOf } from "../../base/errors.js";
import { VERSION } from "../../base/version.js";
import { formatDuration, MINUTE, SECOND } from "../../calendar/duration.js";
import type { StepRequest } from "../../protocols/delivery.js";
import { type Endpoint, TASK_MARK } from "./endpoint.js";
import { type CallOutcome, outcomeOf } from "./reply.js";

/** How long a request may take, reply included, if its task has no timeout. */
const USUAL_WAIT = MINUTE;
/**
 * An idle connection is closed sooner than servers close theirs. Otherwise a request could be sent on one that the server
 * is just closing, and it could not be repeated without the risk of running it twice.
 */
const IDLE = SECOND;

export interface Call extends StepRequest {
  readonly id: string;
  readonly task: string;
}

/** The headers of the Standard Webhooks specification. */
function webhookHeaders({ id, body }: Call, key: Buffer | undefined): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / SECOND));
  const signature = key && createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64");
  return { "webhook-id": id, "webhook-timestamp": timestamp, ...(key && { "webhook-signature": `v1,${signature}` }) };
}

export class Caller {
  readonly #client: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(private readonly endpoint: Endpoint) {
    this.#client = endpoint.origin.startsWith("https:") ? https : http;
    this.#agent = new this.#client.Agent({ keepAlive: true, timeout: IDLE, ...endpoint.tls });
  }

  /** Rejects only with the signal's reason. Every other end of the request is an outcome. */
  async call(call: Call, signal: AbortSignal): Promise<CallOutcome> {
    const [{ origin }, wait, over] = [this.endpoint, call.timeout ?? USUAL_WAIT, new AbortController()];
    const end = (): void => over.abort();
    const timer = setTimeout(end, Math.min(wait, LONGEST_TIMER));
    signal.addEventListener("abort", end);
    try {
      signal.throwIfAborted();
      return await outcomeOf(await this.#post(call, over.signal), call, this.endpoint);
    } catch (error) {
      signal.throwIfAborted();
      if (over.signal.aborted)
        return { error: `timed out: ${origin} gave no whole reply within ${formatDuration(wait)}` };
      return { error: `the link to ${origin} failed: ${messageOf(error)}` };
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
    }
  }

  close(): void {
    this.#agent.destroy();
  }

  #post(call: Call, signal: AbortSignal): Promise<http.IncomingMessage> {
    const { origin, path, query, headers, key } = this.endpoint;
    const options = {
      method: "POST",
      path: path.split(TASK_MARK).join(encodeURIComponent(call.task)) + query,
      agent: this.#agent,
      signal,
      headers: {
        "user-agent": `carillon/${VERSION}`,
        "content-type": "application/json",
        accept: "application/json, */*;q=0.5",
        "accept-encoding": "identity",
        ...call.headers,
        ...headers,
        ...webhookHeaders(call, key),
      },
    };
    return new Promise((resolve, reject) => {
      const request = this.#client.request(origin, options, resolve);
      request.on("error", reject).on("close", () => reject(new Error("it was closed without a reply")));
      request.end(call.body);
    });
  }
}
