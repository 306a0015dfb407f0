// Writes schedules.
import type { Carrier } from "../../base/tracing.js";
import { seriesOf, type Timing } from "../../calendar/timing.js";
import { type Predecessor, place } from "../../policy/placement.js";
import { nextRunOf } from "../../policy/state.js";
import { Batcher } from "../../redis/batcher.js";
import { readScore } from "../../redis/reading/scores.js";
import type { ValueOf } from "../../redis/script-arguments.js";
import type { Definition } from "../../workflow/definition.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { decodeLine, decodeState, encodeDefinition, encodeLine, scoreText } from "./records.js";
import registerLua from "./register.lua.js";

type Answer =
  | string
  | [outcome: "unchanged", due: string | null, state: string | null]
  | [outcome: "differs", revision: string, state: string, timing: string, due: string | null];

/** What include/register-one.lua takes for one schedule. */
export const SCHEDULE_FIELDS = {
  code: "text",
  definition: "text",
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

const REGISTER = shardScript(registerLua, { retention: RETENTION_FIELDS, schedules: [SCHEDULE_FIELDS] }).returning<
  [now: number, ...answers: Answer[]]
>();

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

export class Registry {
  readonly #batcher: Batcher<Request, { now: number; answer: Answer }>;

  constructor(private readonly shard: Shard) {
    this.#batcher = new Batcher(
      50,
      (request) => request.definition.length,
      async (schedules) => {
        const [now, ...answers] = await shard.write(
          REGISTER,
          { retention: shard.retention, schedules },
          schedules.map(({ code }) => code),
        );
        shard.clock.observe(now);
        return answers.map((answer) => ({ now, answer }));
      },
    );
  }

  /**
   * The first try assumes that the code is new. If it is not, the reply says what is stored, and the next try is
   * planned from that. `declared` identifies a file's entry: as long as that entry is unchanged, an ended schedule
   * stays ended.
   */
  async register(definition: Definition, declared?: Declaration, trace?: Carrier): Promise<RegisterResult> {
    const { code, timing } = definition;
    const text = encodeDefinition(definition);
    const declaration = declared ? JSON.stringify({ ...declared, at: timing.at?.toString() }) : undefined;
    let [revision, old, now]: [string, Predecessor | undefined, number] = ["", undefined, this.shard.clock.now];
    for (let isGuess = true; ; isGuess = false) {
      const { state, due, lead, holdsUntil } = place(definition, old, now);
      // On the first try, `now` is only an estimate from before this call, so Redis refuses the write if an occurrence
      // has come since. Later tries use Redis's own time from during the call, and may register that occurrence.
      const hasLimit = isGuess && holdsUntil !== undefined && Number.isFinite(holdsUntil);
      const { answer, now: then } = await this.#batcher.call({
        code,
        definition: text,
        declaration,
        revision,
        state: encodeLine(trace || state.trace ? { ...state, trace } : state),
        due: lead === undefined ? scoreText(due) : `+${lead}`,
        validFrom: holdsUntil === undefined ? undefined : now,
        validUntil: hasLimit ? holdsUntil : undefined,
      });
      if (typeof answer === "string")
        return { changed: true, next: nextRunOf(definition, { state, due: readScore(answer || undefined) }) };
      if (answer[0] === "unchanged") {
        const position = { state: answer[2] ? decodeState(answer[2]) : {}, due: readScore(answer[1]) };
        return { changed: false, next: nextRunOf(definition, position) };
      }
      [revision, old, now] = [answer[1], readPredecessor(code, answer), then];
    }
  }
}
