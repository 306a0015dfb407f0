/** What went wrong, in a form that programs may branch on. Later releases may add codes. */
export type ErrorCode =
  | "INVALID_INPUT"
  | "NOT_FOUND"
  | "ALREADY_EXISTS"
  | "TIMEOUT"
  | "RUN_FAILED"
  | "RUN_CANCELED"
  | "RUN_SKIPPED"
  | "UNAVAILABLE"
  | "REDIS_REFUSED"
  | "BROKER_REFUSED"
  | "INCOMPATIBLE_STORE"
  | "DAMAGED"
  | "CLOSED";

/** One fault in some input. */
export interface Problem {
  /** A path such as `run.chain[1].args[0]`. */
  readonly field: string;
  readonly message: string;
}

const BRAND = Symbol.for("carillon.error");

/** The one class of error that Carillon throws. */
export class CarillonError extends Error {
  // A program that both imports and requires the package has two copies of this class. `instanceof` accepts either.
  static {
    Object.defineProperty(CarillonError.prototype, BRAND, { value: true });
    Object.defineProperty(CarillonError, Symbol.hasInstance, {
      value(this: typeof CarillonError, value: unknown): boolean {
        return this === CarillonError
          ? typeof value === "object" && value !== null && BRAND in value
          : Function.prototype[Symbol.hasInstance].call(this, value);
      },
    });
  }

  override readonly name = "CarillonError";
  readonly code: ErrorCode;
  /** Each fault that was found, when `code` is `INVALID_INPUT`. */
  readonly problems: readonly Problem[];

  constructor(code: ErrorCode, message: string, details: { problems?: readonly Problem[] } = {}) {
    super(message);
    this.code = code;
    this.problems = details.problems ?? [];
  }
}

const PROBLEMS_IN_MESSAGE = 20;

export function invalidInput(problems: readonly Problem[]): CarillonError {
  const lines = problems
    .slice(0, PROBLEMS_IN_MESSAGE)
    .map(({ field, message }) => (field ? `${field}: ${message}` : message));
  if (problems.length > lines.length) lines.push(`and ${problems.length - lines.length} more`);
  return new CarillonError("INVALID_INPUT", lines.join("\n"), { problems });
}

export function invalid(field: string, message: string): CarillonError {
  return invalidInput([{ field, message }]);
}

export function notFound(code: string, what = "schedule or run"): CarillonError {
  return new CarillonError(
    "NOT_FOUND",
    what.startsWith("run") ? `the code ${quote(code)} has no ${what}` : `no ${what} has the code ${quote(code)}`,
  );
}

export function alreadyExists(code: string): CarillonError {
  return new CarillonError("ALREADY_EXISTS", `the code ${quote(code)} is in use`);
}

export function hasCode(error: unknown, code: ErrorCode): error is CarillonError {
  return error instanceof CarillonError && error.code === code;
}

export function joinFields(outer: string, inner: string): string {
  return !outer || !inner || inner.startsWith("[") ? outer + inner : `${outer}.${inner}`;
}

/** Gathers the faults of several checks, so that the user learns of them all at once. */
export class Problems {
  readonly list: Problem[] = [];

  add(field: string, message: string): void {
    this.list.push({ field, message });
  }

  /** Runs `check`. If that throws `INVALID_INPUT`, records the faults under `field` and returns undefined. */
  check<T>(field: string, check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      if (!hasCode(error, "INVALID_INPUT")) throw error;
      for (const problem of error.problems) this.add(joinFields(field, problem.field), problem.message);
      return undefined;
    }
  }

  throwIfAny(): void {
    if (this.list.length > 0) throw invalidInput(this.list);
  }
}

/** Prefixes `field` to the path of each fault in an `INVALID_INPUT` error. Returns any other error unchanged. */
function withFieldPrefix(error: unknown, field: string): unknown {
  if (!hasCode(error, "INVALID_INPUT")) return error;
  return invalidInput(error.problems.map((problem) => ({ ...problem, field: joinFields(field, problem.field) })));
}

/** Runs `check`, and prefixes `field` to the path of any fault that it throws. */
export function within<T>(field: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw withFieldPrefix(error, field);
  }
}

/** Maps the items through `check`, and prefixes the item's index to the path of any fault. */
export function mapItems<Item, Checked>(items: readonly Item[], check: (item: Item) => Checked): Checked[] {
  const checked: Checked[] = [];
  try {
    for (const item of items) checked.push(check(item));
  } catch (error) {
    throw withFieldPrefix(error, `[${checked.length}]`);
  }
  return checked;
}

export function messageOf(error: unknown): string {
  try {
    // Errors of other realms and error-like objects have a message too. Their other properties may hold passwords.
    const { message, code } = (error ?? {}) as { message?: unknown; code?: unknown };
    if (error instanceof Error) return String(message || code || error.name);
    if (typeof message === "string" && message) return message;
    return (typeof error === "object" ? JSON.stringify(error) : undefined) ?? String(error);
  } catch {
    return "an error that cannot be written as text";
  }
}

/** Quotes, escapes and shortens a user's text for use in a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
