// Declares an app's tasks once, so that the compiler checks their names and arguments wherever they are scheduled.
import { invalid, invalidInput, joinFields, messageOf, quote } from "../base/errors.js";
import { suggestion } from "../base/schema.js";
import { type Task, type TaskOptions, task } from "../workflow/shapes.js";
import type { TaskContext } from "./types.js";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Validation<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** The part of the Standard Schema interface that is used here. Zod, Valibot and ArkType all have it. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Validation<Output> | Promise<Validation<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

// biome-ignore lint/suspicious/noExplicitAny: only `any` lets every handler fit, whatever it declares
type AnyHandler = (args: any, context: TaskContext<any>) => unknown;
type ArgumentsOf<H> = H extends (args: infer Args, context: never) => unknown
  ? unknown extends Args
    ? H extends () => unknown
      ? []
      : unknown[]
    : Args
  : never;
type Starts<T> = T extends readonly [...infer Rest, unknown] ? T | Starts<Rest> : T | [];
type Ends<T> = T extends readonly [unknown, ...infer Rest] ? T | Ends<Rest> : T | [];

export interface Tasks<Handlers> {
  /** Pass this as a worker's `tasks` option. */
  readonly handlers: Handlers;
  /** A task with all of its arguments. */
  task<Name extends keyof Handlers & string>(
    name: Name,
    ...rest: [] extends ArgumentsOf<Handlers[Name]>
      ? [args?: Readonly<ArgumentsOf<Handlers[Name]>>, options?: TaskOptions]
      : [args: Readonly<ArgumentsOf<Handlers[Name]>>, options?: TaskOptions]
  ): Task;
  /**
   * A task that gets the rest of its arguments from earlier steps. The protocol decides the order: their results come
   * after `args` on the Go protocols, for example, and before `args` on Celery.
   */
  step<Name extends keyof Handlers & string>(
    name: Name,
    args?: Readonly<Starts<ArgumentsOf<Handlers[Name]>> | Ends<ArgumentsOf<Handlers[Name]>>>,
    options?: TaskOptions,
  ): Task;
}

const schemas = new WeakMap<object, StandardSchema<unknown, unknown>>();

function faultOf(issues: readonly Issue[]): Error {
  const fieldOf = ({ path = [] }: Issue): string =>
    path.reduce<string>((field, part) => {
      const key = typeof part === "object" ? part.key : part;
      return joinFields(field, typeof key === "number" ? `[${key}]` : String(key));
    }, "args");
  return invalidInput(issues.map((issue) => ({ field: fieldOf(issue), message: issue.message })));
}

/** A handler whose list of arguments is checked by `schema` first. A task that fails the check is not retried. */
export function validated<Input, Output, Result, Resources = unknown>(
  schema: StandardSchema<Input, Output>,
  handler: (args: Output, context: TaskContext<Resources>) => Result,
): (args: Input, context: TaskContext<Resources>) => Promise<Awaited<Result>> {
  const checking = async (args: Input, context: TaskContext<Resources>): Promise<Awaited<Result>> => {
    const validation = await schema["~standard"].validate(args);
    return validation.issues
      ? context.giveUp(messageOf(faultOf(validation.issues)))
      : await handler(validation.value, context);
  };
  schemas.set(checking, schema);
  return checking;
}

export function defineTasks<Handlers extends Record<string, AnyHandler>>(handlers: Handlers): Tasks<Handlers> {
  const step = (name: string, args?: unknown, options?: TaskOptions): Task => {
    if (!Object.hasOwn(handlers, name))
      throw invalid("task", `${quote(name)} is not declared${suggestion(name, Object.keys(handlers))}`);
    return task(name, args as unknown[], options);
  };
  const whole = (name: string, args?: unknown, options?: TaskOptions): Task => {
    const built = step(name, args, options);
    const validation = schemas.get(handlers[name] as object)?.["~standard"].validate(args ?? []);
    // An asynchronous schema cannot be awaited here, so only the worker checks it.
    if (validation instanceof Promise) validation.catch(() => {});
    else if (validation?.issues) throw faultOf(validation.issues);
    return built;
  };
  return { handlers, step, task: whole as Tasks<Handlers>["task"] };
}
