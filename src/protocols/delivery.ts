// The worker's side of a wire protocol: what a message asks for, and what has to be written once it has run.
import type { Token } from "./tokens.js";

/** A message to put on a list, now or at an instant. */
export interface Dispatch {
  readonly queue: string;
  readonly list: string;
  readonly message: string;
  readonly at?: number;
}

export interface Effects {
  /** Keys and values for the result backend. They are written first. */
  readonly states: readonly (readonly [key: string, value: string])[];
  readonly dispatches: readonly Dispatch[];
}

export interface Failure {
  readonly error: string;
}

export interface Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly headers: Record<string, unknown>;
  /** Set if Carillon's scheduler sent the message. */
  readonly token: Token | undefined;
  /** From 1. */
  readonly attempt: number;
  readonly dropIfUnregistered: boolean;
  started(now: number): Effects;
  /** Throws `INVALID_INPUT` if the result cannot be sent on. */
  succeeded(result: unknown, now: number): Effects;
  failed(failure: Failure, now: number): Effects;
}
