// Declares an app's tasks once, so that the compiler checks their names and arguments wherever they are scheduled.
import { z } from "zod";
import { invalid, invalidInput, joinFields, messageOf, quote } from "../base/errors.js";
import { parseWith, suggestion } from "../base/schema.js";
import { type Task, type TaskOptions, task } from "../workflow/shapes.js";
import type { Typed } from "../workflow/typed-shapes.js";
import type { AnyHandler, ContextAfter, TaskContext } from "./types.js";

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
type AnyHandlers = Record<string, AnyHandler<any>>;
type ArgumentsOf<H> = H extends (args: infer Args, context: never) => unknown
  ? unknown extends Args
    ? H extends () => unknown
      ? []
      : unknown[]
    : Args
  : never;
type Starts<T> = T extends readonly [...infer Rest, unknown] ? T | Starts<Rest> : T | [];
type Ends<T> = T extends readonly [unknown, ...infer Rest] ? T | Ends<Rest> : T | [];

type ArgumentsAnd<H, Options> =
  [] extends ArgumentsOf<H>
    ? [args?: Readonly<ArgumentsOf<H>>, options?: Options]
    : [args: Readonly<ArgumentsOf<H>>, options?: Options];
type PreviousOf<H> = H extends (args: never, context: infer Context) => unknown
  ? Context extends { readonly previous: infer Previous }
    ? Previous
    : unknown
  : never;
/** A handler that returns nothing gives `null`. */
type Passed<Result> = unknown extends Result ? Result : Result extends void ? null : Result;
type ResultOf<H> = H extends (...all: never[]) => infer Result ? Passed<Awaited<Result>> : never;
/** Rules out the options that would make the types untrue: `immutable` withholds `previous`, and `ignoreResult` the result. */
type OptionsOf<H> = TaskOptions &
  (undefined extends PreviousOf<H> ? unknown : { immutable?: false | undefined }) &
  (null extends ResultOf<H> ? unknown : { ignoreResult?: false | undefined });

export interface Tasks<Handlers> {
  /** Pass this as a worker's `tasks` option. */
  readonly handlers: Handlers;
  /** A task with all of its arguments. */
  task<Name extends keyof Handlers & string>(name: Name, ...rest: ArgumentsAnd<Handlers[Name], TaskOptions>): Task;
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

/** Tasks on the `node` protocol, where results keep their types and never change a task's arguments. */
export interface NodeTasks<Handlers> {
  /** Pass this as a worker's `tasks` option. */
  readonly handlers: Handlers;
  /** A task with all of its arguments. The compiler knows its result, and the `previous` that it needs. */
  task<Name extends keyof Handlers & string>(
    name: Name,
    ...rest: ArgumentsAnd<Handlers[Name], OptionsOf<Handlers[Name]>>
  ): Task & Typed<ResultOf<Handlers[Name]>, PreviousOf<Handlers[Name]>>;
}

const definitionOptions = z.strictObject({ protocol: z.literal("node").optional() }).optional();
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
): (args: Input, context: TaskContext<Resources>) => Promise<Awaited<Result>>;
export function validated<Input, Output, Result, Previous, Resources = unknown>(
  schema: StandardSchema<Input, Output>,
  handler: (args: Output, context: ContextAfter<Previous, Resources>) => Result,
): (args: Input, context: ContextAfter<Previous, Resources>) => Promise<Awaited<Result>>;
export function validated(schema: StandardSchema, handler: AnyHandler<unknown>): AnyHandler<unknown> {
  const checking: AnyHandler<unknown> = async (args, context) => {
    const validation = await schema["~standard"].validate(args);
    return validation.issues
      ? context.giveUp(messageOf(faultOf(validation.issues)))
      : await handler(validation.value, context);
  };
  schemas.set(checking, schema);
  return checking;
}

/** With `{ protocol: "node" }`, the compiler also checks what each step passes to the next, and knows the result. */
export function defineTasks<Handlers extends AnyHandlers>(
  handlers: Handlers,
  options: { protocol: "node" },
): NodeTasks<Handlers>;
export function defineTasks<Handlers extends AnyHandlers>(handlers: Handlers): Tasks<Handlers>;
export function defineTasks(handlers: AnyHandlers, options?: unknown): Tasks<AnyHandlers> | NodeTasks<AnyHandlers> {
  parseWith(definitionOptions, options);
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
    return { ...built, argsComplete: true };
  };
  return { handlers, step, task: whole as Tasks<AnyHandlers>["task"] };
}
