// The common form of tasks' results, which every protocol produces and accepts.
import type { Json } from "../base/json-values.js";

/**
 * What a task returned, as its worker reported it. `types` holds the Go type of each value, `NODE_VALUE` or
 * `JSON_VALUE`. If `types` is absent, there is exactly one value, in Celery's JSON. This shape is stored.
 */
export interface Output {
  readonly values: readonly Json[];
  readonly types?: readonly string[];
}

/** One task's output or, for a group, a list of its members' outputs. */
export type Outputs = Output | Outputs[];
