// What the compiler knows of a workflow that is built from declared tasks: its result, and the `previous` that it needs.
// The keys that begin with "~" exist only in these types, and never at run time.

/** A task or workflow that needs `Previous` from what comes before it, and gives `Result`. */
export interface Typed<Result, Previous = unknown> {
  readonly "~types": { readonly result: Result; readonly accepts: (previous: Previous) => void };
}

export type AnyTyped = Typed<unknown, never>;

/** Fits any workflow but a typed one that needs an earlier result. */
export interface StartsAlone {
  readonly "~types"?: AnyTyped["~types"] & { readonly accepts: (previous: undefined) => void };
}

/** A code from which `result` takes its type. Any string fits. */
export type TypedCode<Result> = string & { readonly "~result"?: Result };

/** Stands for a chain or chord whose steps do not fit. It is no workflow, so the compiler refuses it wherever it is used. */
interface StepsDoNotFit<Gives, Needs> {
  readonly oneStepGives: Gives;
  readonly butTheNextNeeds: Needs;
}

type ResultOf<Step> = Step extends Typed<infer Result, never> ? Result : never;
/** For a union of steps, this is what satisfies them all. */
type PreviousOf<Step> = [Step] extends [Typed<unknown, infer Previous>] ? Previous : unknown;

/** `Shape`, typed as `Steps` run one after another. It stays untyped if the number of steps is not known. */
export type Chained<Shape, Steps extends readonly unknown[], Previous = PreviousOf<Steps[0]>> = Steps extends [
  infer One,
  infer Next,
  ...infer Rest,
]
  ? [ResultOf<One>] extends [PreviousOf<Next>]
    ? Chained<Shape, [Next, ...Rest], Previous>
    : StepsDoNotFit<ResultOf<One>, PreviousOf<Next>>
  : Steps extends [infer Last]
    ? Shape & Typed<ResultOf<Last>, Previous>
    : Shape;

/** `Shape`, typed as `Members` run side by side. */
export type Grouped<Shape, Members extends readonly unknown[]> = [Members] extends [unknown]
  ? Shape & Typed<{ -readonly [Index in keyof Members]: ResultOf<Members[Index]> }, PreviousOf<Members[number]>>
  : never;
