// Calls SQS through the AWS SDK, which is loaded only now, and keeps track of whether SQS answers.
import { setMaxListeners } from "node:events";
import type { SQS } from "@aws-sdk/client-sqs";
import { pauseAfter } from "../../base/async.js";
import { CarillonError, messageOf } from "../../base/errors.js";
import type { SqsAddress } from "./address.js";

/** Celery's own default. */
const USUAL_REGION = "us-east-1";
const LOGIN_REFUSED =
  /InvalidClientTokenId|UnrecognizedClient|Signature|ExpiredToken|InvalidSecurity|MissingAuthenticationToken/;
/** Each inbox keeps a socket busy, and the time for which a call waits for one would count as silence. */
const AGENT = { keepAlive: true, maxSockets: Number.POSITIVE_INFINITY };
const THROTTLED = /Throttl|OverLimit/;
const CURES: readonly [RegExp, string][] = [
  [/Could not load credentials/, "put them in the broker's URL, or where the AWS SDK looks for them"],
  [/self.signed certificate|unable to (?:verify|get local issuer)/, "give its authority in NODE_EXTRA_CA_CERTS"],
];

interface SdkError {
  readonly name?: string;
  readonly $metadata?: { readonly httpStatusCode?: number };
}

export type Call<Reply> = (sqs: SQS, options: { abortSignal: AbortSignal }) => Promise<Reply>;

/** Resolves to undefined in place of the error for a queue that does not exist. */
export function unlessMissing(error: unknown): Promise<undefined> | undefined {
  return /QueueDoesNotExist|NonExistentQueue/.test((error as SdkError).name ?? "") ? undefined : Promise.reject(error);
}

/** The SDK has found no credentials, or the service that gives them out has refused. */
class NoLogin extends Error {}

export class SqsApi {
  /** Whether the last call got no answer, or its login was refused. */
  isDown = false;
  readonly label: string;
  readonly #closed = new AbortController();
  #client: Promise<SQS> | undefined;
  #failures = 0;
  #retry: NodeJS.Timeout | undefined;

  /** `probe` makes a call that changes nothing. */
  constructor(
    private readonly address: SqsAddress,
    readonly timeout: number,
    private readonly probe: () => Promise<unknown>,
  ) {
    this.label = address.label ? `SQS at ${address.label}` : "SQS";
    setMaxListeners(0, this.#closed.signal);
  }

  /** `what` completes "refused to". The call is given up after `time`, or when `signal` is aborted. */
  async call<Reply>(what: string, use: Call<Reply>, time = this.timeout, signal?: AbortSignal): Promise<Reply> {
    const [over, signals] = [new AbortController(), [this.#closed.signal, ...(signal ? [signal] : [])]];
    const abort = (): void => over.abort();
    let timer: NodeJS.Timeout | undefined;
    for (const one of signals) one.addEventListener("abort", abort);
    try {
      this.#closed.signal.throwIfAborted();
      const sqs = await this.client();
      for (const one of signals) one.throwIfAborted();
      timer = setTimeout(abort, time);
      // The SDK does not heed the signal while it fetches credentials, or waits before another try.
      const late = new Promise<never>((_, reject) =>
        over.signal.addEventListener("abort", () => reject(new Error("it gave no answer"))),
      );
      const login = sqs.config.credentials().catch((error: unknown) => Promise.reject(new NoLogin(messageOf(error))));
      await Promise.race([late, login]);
      const reply = await Promise.race([late, use(sqs, { abortSignal: over.signal })]);
      this.#setDown(false);
      return reply;
    } catch (error) {
      if (signals.some(({ aborted }) => aborted))
        throw new CarillonError("CLOSED", "the connection to SQS has been closed");
      throw this.#explain(what, error);
    } finally {
      clearTimeout(timer);
      for (const one of signals) one.removeEventListener("abort", abort);
    }
  }

  /** Rejects if the SDK is missing. */
  client(): Promise<SQS> {
    this.#client ??= this.#load().catch((error: unknown) => {
      this.isDown = true;
      throw error;
    });
    return this.#client;
  }

  refusal(text: string): CarillonError {
    return new CarillonError("BROKER_REFUSED", `${this.label} ${text}`);
  }

  unavailable(cause: string): CarillonError {
    return new CarillonError("UNAVAILABLE", `${this.label} is not available: ${cause}`);
  }

  close(): void {
    this.#closed.abort();
    clearTimeout(this.#retry);
    void this.#client?.then((sqs) => sqs.destroy()).catch(() => {});
  }

  async #load(): Promise<SQS> {
    let sdk: typeof import("@aws-sdk/client-sqs");
    // A bundler takes an import inside `try` as optional, and goes on if the package is not installed.
    try {
      sdk = await import("@aws-sdk/client-sqs");
    } catch (error) {
      const isAbsent = /^(?:ERR_)?MODULE_NOT_FOUND$/.test((error as NodeJS.ErrnoException).code ?? "");
      const cause = isAbsent ? "is not installed" : `cannot be loaded (${messageOf(error)})`;
      throw this.refusal(
        `needs the AWS SDK, which ${cause}; run "npm install @aws-sdk/client-sqs" beside Carillon, and start again`,
      );
    }
    const { endpoint, credentials } = this.address;
    // Python's SDK reads AWS_DEFAULT_REGION, and Node's does not.
    const named = this.address.region ?? (process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION);
    const region = named || (await new sdk.SQS({}).config.region().catch(() => USUAL_REGION));
    // As in the workers' SDKs, a queue's URL only names the queue, and does not decide where the request goes.
    return new sdk.SQS({
      region,
      endpoint,
      credentials: credentials && { ...credentials },
      useQueueUrlAsEndpoint: false,
      requestHandler: { httpAgent: AGENT, httpsAgent: AGENT },
    });
  }

  #explain(what: string, error: unknown): CarillonError {
    if (error instanceof CarillonError) return error;
    const { name = "", $metadata: { httpStatusCode: status = 0 } = {} } = error as SdkError;
    // After its first line, the answer to a wrong signature quotes the request, with the session's token.
    const [line = ""] = messageOf(error).split("\n");
    const [, cure] = CURES.find(([pattern]) => pattern.test(line)) ?? [];
    const cause = (status > 0 && name !== line ? `${name}: ${line}` : line) + (cure ? `; ${cure}` : "");
    const isAnswer = status >= 400 && status < 500;
    this.#setDown(LOGIN_REFUSED.test(name) || !isAnswer);
    if (error instanceof NoLogin) return this.refusal(`cannot be logged in to: ${cause}`);
    if (LOGIN_REFUSED.test(name)) return this.refusal(`refused the login: ${cause}`);
    return isAnswer && !THROTTLED.test(name) ? this.refusal(`refused to ${what}: ${cause}`) : this.unavailable(cause);
  }

  /** Callers pass over a broker that is down, so this has to find out by itself when it is back. */
  #setDown(isDown: boolean): void {
    this.isDown = isDown;
    this.#failures = isDown ? this.#failures + 1 : 0;
    clearTimeout(this.#retry);
    if (isDown) this.#retry = setTimeout(() => this.probe().catch(() => {}), pauseAfter(this.#failures)).unref();
  }
}
