// The spans of the runs that one leader has in hand. A run that outlasts the term goes on under the same trace.
import { ROOT_CONTEXT, type Span, SpanKind, trace } from "@opentelemetry/api";
import { type Carrier, carrierOf, contextOf, endSpan, isTracing, tracer } from "../../base/tracing.js";
import { taskIdOf } from "../../protocols/tokens.js";
import type { Events } from "../../store/events.js";
import type { Step } from "../../workflow/plan.js";
import type { Run, RunEnd } from "../../workflow/run.js";

const MOST_RUNS = 10_000;

/** Spans that were begun for a commit. If it is refused they are never ended, and so never exported. */
export interface Begun {
  run?: Span;
  readonly steps: Map<number, Span>;
}

export class Spans {
  readonly #open = new Map<string, Begun>();
  #stopListening: (() => void) | undefined;

  constructor(private readonly events: Events) {}

  /** The trace of whoever registered a one-off goes on in its run. A recurring schedule's runs only link to it. */
  beginRun(code: string, runId: string, registered: Carrier | undefined, isRecurring: boolean): Span | undefined {
    if (!isTracing()) return undefined;
    const origin = contextOf(registered);
    const linked = isRecurring ? trace.getSpanContext(origin) : undefined;
    const options = {
      attributes: { "carillon.code": code, "carillon.run.id": runId },
      links: linked ? [{ context: linked }] : [],
    };
    return tracer().startSpan("carillon.run", options, isRecurring ? ROOT_CONTEXT : origin);
  }

  /** Returns the headers that carry the step's span to its worker. */
  beginStep(begun: Begun, run: Run, step: Step, attempt: number): Carrier | undefined {
    const attributes = {
      "messaging.system": step.route.protocol,
      "messaging.destination.name": step.route.queue,
      "messaging.message.id": taskIdOf(run.id, step.index),
      "carillon.attempt": attempt,
    };
    const span = tracer().startSpan(
      `carillon.step ${step.task.task}`,
      { kind: SpanKind.PRODUCER, attributes },
      contextOf(run.head.trace),
    );
    begun.steps.set(step.index, span);
    return carrierOf(span);
  }

  /** After a commit: ends the spans of the steps in `changed` that have an outcome, and keeps those that were begun. */
  update(run: Run, begun: Begun, changed: readonly number[], end: RunEnd | undefined): void {
    const spans = this.#open.get(run.id) ?? { run: begun.run, steps: new Map<number, Span>() };
    for (const index of changed) {
      const [span, record] = [spans.steps.get(index), run.records.get(index)];
      if (!span || (record?.phase === "sent" && !begun.steps.has(index))) continue;
      endSpan(span, record?.phase === "succeeded" ? undefined : (record?.error ?? record?.past?.at(-1)?.error));
      spans.steps.delete(index);
    }
    for (const [index, span] of begun.steps) spans.steps.set(index, span);
    this.#open.set(run.id, spans);
    // Whoever cancels a run ends it, and that may be another process.
    this.#stopListening ??= this.events.listen(
      (event) => event.type === "run.ended" && event.state === "CANCELED" && this.#end(event.runId, event.state),
    );
    if (end) this.#end(run.id, end.state, end.state === "FAILURE" ? end.error : undefined);
    if (this.#open.size > MOST_RUNS) this.#end(this.#open.keys().next().value as string, "unfinished");
  }

  close(): void {
    this.#stopListening?.();
    for (const id of this.#open.keys()) this.#end(id, "unfinished");
  }

  #end(id: string, state: string, error?: string): void {
    const spans = this.#open.get(id);
    this.#open.delete(id);
    for (const span of spans?.steps.values() ?? []) span.end();
    if (spans?.run) endSpan(spans.run.setAttribute("carillon.run.state", state), error);
  }
}
