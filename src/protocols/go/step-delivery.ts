// A fast path for a step's message that is exactly as the scheduler wrote it. Only the arguments have to be parsed,
// which takes a third of the time of a full parse. The delivery behaves as a `GoDelivery` of the same text would.
import { parseJson } from "../../base/json.js";
import type { Delivery, Effects, Failure } from "../delivery.js";
import { RECEIPT_TASKS } from "../protocol.js";
import { type Token, tokenText } from "../tokens.js";
import { argumentsOf, GoDelivery, type GoWriter, resultsOf, stateEffects } from "./delivery.js";
import { encodeArguments, outputOf } from "./wire.js";

const PLAIN = String.raw`([^"\\\x00-\x1f]+)`;
const STEP = new RegExp(
  String.raw`^\{"(\w+)":"(([0-9a-z]{24})-(\d{1,9}))","\w+":"\2","Name":"${PLAIN}","RoutingKey":"[^"\\]*","Args":(\[[^]*?\])` +
    String.raw`,"Headers":\{"carillon_code":"${PLAIN}","carillon_scheduled_at":"${PLAIN}","carillon_attempt":"(\d{1,15})"\}` +
    String.raw`(?:,"Code":"\7")?,"OnSuccess":\[\{"\w+":"carillon:receipt","Name":"carillon\.ok","RoutingKey":"${PLAIN}"`,
);

type Match = [
  all: string,
  idField: string,
  id: string,
  runId: string,
  step: string,
  name: string,
  args: string,
  code: string,
  scheduledAt: string,
  attempt: string,
  receipts: string,
];

export class GoStepDelivery implements Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs = {};
  readonly headers: Record<string, unknown>;
  readonly token: Token;
  readonly attempt: number;
  readonly dropIfUnregistered = false;
  readonly #receipts: string;

  private constructor(
    private readonly protocol: GoWriter,
    private readonly text: string,
    private readonly queue: string,
    [, , id, runId, step, name, args, code, scheduledAt, attempt, receipts]: Match,
  ) {
    this.id = id;
    this.name = name;
    this.args = argumentsOf({ Args: parseJson(args) });
    this.headers = { carillon_code: code, carillon_scheduled_at: scheduledAt, carillon_attempt: attempt };
    this.attempt = Number(attempt);
    this.token = { runId, step: Number(step), attempt: this.attempt };
    this.#receipts = receipts;
  }

  /** Undefined unless the text is a step's message with no user headers, no options and no escapes in its names. */
  static read(protocol: GoWriter, text: string, queue: string): Delivery | undefined {
    const match = STEP.exec(text) as Match | null;
    try {
      return match?.[1] === protocol.dialect.id ? new GoStepDelivery(protocol, text, queue, match) : undefined;
    } catch {
      // The pattern can cut the arguments short, if one of them contains text that looks like their end.
      return undefined;
    }
  }

  started(at: number): Effects {
    return stateEffects(this.protocol, { id: this.id, name: this.name, state: "STARTED", at });
  }

  succeeded(result: unknown, at: number): Effects {
    const { id, name, protocol } = this;
    const [results, list] = [resultsOf(result), this.#receipts];
    const args = encodeArguments(protocol.dialect, [{ type: "string", value: tokenText(this.token) }, ...results]);
    return {
      states: [[id, protocol.encodeState({ id, name, state: "SUCCESS", at, output: outputOf(results) })]],
      dispatches: [{ id, list, message: protocol.encodeReceipt(RECEIPT_TASKS.ok, list, args) }],
      isReceiptOnly: true,
    };
  }

  failed(failure: Failure, at: number): Effects {
    return this.#inFull().failed(failure, at);
  }

  canceled(at: number): Effects {
    return this.#inFull().canceled(at);
  }

  #inFull(): GoDelivery {
    return new GoDelivery(this.protocol, this.text, this.queue, this.queue);
  }
}
