// Tracing through whatever OpenTelemetry SDK the process has set up. Without an SDK, these functions do almost nothing.
import {
  type Attributes,
  type Context,
  context,
  isSpanContextValid,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { messageOf } from "./errors.js";

/** A trace context as headers. This shape is stored. */
export type Carrier = Record<string, string>;

export const tracer = (): ReturnType<typeof trace.getTracer> => trace.getTracer("carillon");

/** Trace context can only travel if a propagator has been set up, which every SDK does. */
export function isTracing(): boolean {
  return propagation.fields().length > 0;
}

export function carrierOf(span: Span): Carrier | undefined {
  if (!isSpanContextValid(span.spanContext())) return undefined;
  const carrier: Carrier = {};
  propagation.inject(trace.setSpan(ROOT_CONTEXT, span), carrier);
  return carrier;
}

export function contextOf(carrier: Record<string, unknown> | undefined): Context {
  return carrier ? propagation.extract(ROOT_CONTEXT, carrier) : ROOT_CONTEXT;
}

export function endSpan(span: Span, error?: string): void {
  if (error !== undefined) span.setStatus({ code: SpanStatusCode.ERROR, message: error });
  span.end();
}

/**
 * Runs `act` in a new span. With `headers`, it is a consumer span whose parent comes from them. Without, it is a child
 * of the active span.
 */
export function inSpan<T>(
  name: string,
  attributes: Attributes,
  headers: Record<string, unknown> | undefined,
  act: (span: Span) => Promise<T>,
): Promise<T> {
  const options = { attributes, kind: headers ? SpanKind.CONSUMER : SpanKind.INTERNAL };
  return tracer().startActiveSpan(name, options, headers ? contextOf(headers) : context.active(), async (span) => {
    try {
      const result = await act(span);
      span.end();
      return result;
    } catch (error) {
      endSpan(span, messageOf(error));
      throw error;
    }
  });
}
