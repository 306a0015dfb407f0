// Writes schedules.
import { alreadyExists } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";
import type { Carrier } from "../../base/tracing.js";
import { isRecurring, seriesOf, type Timing } from "../../calendar/timing.js";
import { type Predecessor, place } from "../../policy/placement.js";
import { nextRunOf } from "../../policy/state.js";
import { Batcher } from "../../redis/batcher.js";
import { readScore } from "../../redis/reading/scores.js";
import type { ValueOf } from "../../redis/script-arguments.js";
import type { Definition, Policy } from "../../workflow/definition.js";
import type { ChangeText } from "../changes/changes.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { CONDITION_FIELDS, type Conditions, isConditional, UnmetCondition } from "./conditions.js";
import { decodeLine, decodeState, encodeDefinition, encodeLine, scoreText } from "./records.js";
import registerLua from "./register.lua.js";
import registerIfLua from "./register-if.lua.js";

type Answer =
  | string
  | [outcome: "unchanged", due: string | null, state: string | null]
  | [outcome: "differs", revision: string, state: string, timing: string, due: string | null]
  | [outcome: "kept", due: string | null, state: string, timingAndPolicy: string]
  | [outcome: "exists"]
  | [outcome: "unmet"];

/** What include/register-one.lua takes for one schedule. */
export const SCHEDULE_FIELDS = {
  code: "text",
  definition: "text",
  isRecurring: "flag",
  /** Set if a file declares the schedule. */
  declaration: "text?",
  /** The revision of the stored record from which this registration was planned, if there was a record. */
  revision: "text?",
  state: "text",
  /** "" for never, or "+n" for n milliseconds after the moment of writing. */
  due: "text",
  /** The span of time in which `due` is correct. Outside it, the script refuses the write. */
  validFrom: "number?",
  validUntil: "number?",
} as const;
type Request = ValueOf<typeof SCHEDULE_FIELDS> & { readonly code: string; readonly definition: string };

const REGISTER = shardScript(registerLua, {
  retention: RETENTION_FIELDS,
  change: "text",
  schedules: [SCHEDULE_FIELDS],
}).returning<[now: number, ...answers: Answer[]]>();

const REGISTER_IF = shardScript(registerIfLua, {
  retention: RETENTION_FIELDS,
  callId: "text",
  change: "text",
  schedules: [{ ...SCHEDULE_FIELDS, ...CONDITION_FIELDS }],
}).returning<[now: number, ...answers: Answer[]]>();

/** This shape is stored. */
export interface Declaration {
  /** The file that declares the schedule. */
  readonly source: string;
  readonly digest: string;
  /** Other processes may still be running with an older version of the file. */
  readonly isShared?: boolean | undefined;
}

export interface RegisterResult {
  readonly changed: boolean;
  readonly action: "created" | "changed" | "unchanged" | "ended";
  readonly next: number | undefined;
}

/** Reads what a new registration carries over from the stored schedule. Undefined if that record is damaged. */
function readPredecessor(
  code: string,
  [, , stateLine, timingLine, due]: Extract<Answer, ["differs", ...unknown[]]>,
): Predecessor | undefined {
  try {
    const [state, timing] = [decodeState(stateLine), decodeLine<Timing>(timingLine)];
    // This throws for a spec or a rule that cannot be read.
    seriesOf(timing, code, 0);
    return { state, timing, due: readScore(due) };
  } catch {
    return undefined;
  }
}

/** When the schedule that has been kept runs next. Undefined also if its record is damaged. */
function nextOfKept(code: string, [, due, state, lines]: Extract<Answer, ["kept", ...unknown[]]>): number | undefined {
  try {
    const [timing = "", policy = ""] = lines.split("\n");
    const definition = { code, timing: decodeLine<Timing>(timing), policy: decodeLine<Policy>(policy), body: "" };
    return nextRunOf(definition, { state: decodeState(state), due: readScore(due) });
  } catch {
    return undefined;
  }
}

/** Registers schedules in one shard, all with the same entry in the log of changes. */
export class Registry {
  readonly #plain = this.#batcherOf((schedules: readonly Request[], codes) =>
    this.shard.write(REGISTER, { retention: this.shard.retention, change: this.change, schedules }, codes),
  );
  readonly #conditional = this.#batcherOf((schedules: readonly (Request & ValueOf<typeof CONDITION_FIELDS>)[], codes) =>
    this.shard.write(
      REGISTER_IF,
      { retention: this.shard.retention, callId: randomId(16), change: this.change, schedules },
      codes,
    ),
  );
  /** The latest conditional call for each code that has one under way. */
  readonly #latest = new Map<string, Promise<unknown>>();

  constructor(
    private readonly shard: Shard,
    private readonly change: ChangeText,
  ) {}

  /** `declared` identifies a file's entry: as long as that entry is unchanged, an ended schedule stays ended. */
  register(
    definition: Definition,
    declared?: Declaration,
    trace?: Carrier,
    conditions?: Conditions,
  ): Promise<RegisterResult> {
    if (!conditions || !isConditional(conditions)) return this.#register(definition, declared, trace);
    // Calls for one code take turns, so that the last of a burst of restarts wins, and they do not refuse each other.
    const { code } = definition;
    const begin = (): Promise<RegisterResult> => this.#register(definition, declared, trace, conditions);
    const call: Promise<RegisterResult> = (this.#latest.get(code)?.then(begin, begin) ?? begin()).finally(() => {
      if (this.#latest.get(code) === call) this.#latest.delete(code);
    });
    this.#latest.set(code, call);
    return call;
  }

  #batcherOf<One extends Request>(
    write: (schedules: readonly One[], codes: string[]) => Promise<[now: number, ...answers: Answer[]]>,
  ): Batcher<One, { now: number; answer: Answer }> {
    return new Batcher(
      50,
      (request) => request.definition.length,
      async (schedules) => {
        const [now, ...answers] = await write(
          schedules,
          schedules.map(({ code }) => code),
        );
        this.shard.clock.observe(now);
        return answers.map((answer) => ({ now, answer }));
      },
    );
  }

  /**
   * The first try assumes that the code is new. If it is not, the reply says what is stored, and the next try is
   * planned from that.
   */
  async #register(
    definition: Definition,
    declared?: Declaration,
    trace?: Carrier,
    conditions?: Conditions,
  ): Promise<RegisterResult> {
    const ifExists = conditions?.ifExists ?? "update";
    const { code, timing } = definition;
    const text = encodeDefinition(definition);
    const declaration = declared ? JSON.stringify({ ...declared, at: timing.at?.toString() }) : undefined;
    let [revision, old, now]: [string, Predecessor | undefined, number] = ["", undefined, this.shard.clock.now];
    for (let isGuess = true; ; isGuess = false) {
      const { state, due, lead, holdsUntil } = place(definition, old, now, ifExists !== "update");
      // On the first try, `now` is only an estimate from before this call, so Redis refuses the write if an occurrence
      // has come since. Later tries use Redis's own time from during the call, and may register that occurrence.
      const hasLimit = isGuess && holdsUntil !== undefined && Number.isFinite(holdsUntil);
      const request = {
        code,
        definition: text,
        isRecurring: isRecurring(timing),
        declaration,
        revision,
        state: encodeLine(trace || state.trace ? { ...state, trace } : state),
        due: lead === undefined ? scoreText(due) : `+${lead}`,
        validFrom: holdsUntil === undefined ? undefined : now,
        validUntil: hasLimit ? holdsUntil : undefined,
      };
      const { answer, now: then } = await (conditions
        ? this.#conditional.call({ ...request, ...conditions, ifExists })
        : this.#plain.call(request));
      if (typeof answer === "string") {
        const next = nextRunOf(definition, { state, due: readScore(answer || undefined) });
        return { changed: true, action: old?.due === undefined ? "created" : "changed", next };
      }
      if (answer[0] === "unchanged") {
        const position = { state: answer[2] ? decodeState(answer[2]) : {}, due: readScore(answer[1]) };
        const action = position.due === undefined ? "ended" : "unchanged";
        return { changed: false, action, next: nextRunOf(definition, position) };
      }
      if (answer[0] === "kept") return { changed: false, action: "unchanged", next: nextOfKept(code, answer) };
      if (answer[0] === "exists") throw alreadyExists(code);
      if (answer[0] === "unmet") throw new UnmetCondition();
      [revision, old, now] = [answer[1], readPredecessor(code, answer), then];
    }
  }
}
