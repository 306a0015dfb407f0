// Writes schedules.
import type { Carrier } from "../base/tracing.js";
import { intervalOf, type Timing } from "../calendar/timing.js";
import { type Predecessor, place } from "../policy/placement.js";
import { nextRunOf, type ScheduleState } from "../policy/state.js";
import { Batcher } from "../redis/batcher.js";
import type { Definition } from "../workflow/definition.js";
import { decodeLine, encodeDefinition, encodeLine, readScore, scoreText } from "./schedules/records.js";
import { type Argument, Script } from "./script.js";
import type { Shard } from "./shard.js";

type Answer =
  | string
  | [outcome: "unchanged", due: string | null, state: string | null]
  | [outcome: "differs", revision: string, state: string, timing: string, due: string | null];

const REGISTER = new Script<[now: number, ...answers: Answer[]]>("register");

/** This shape is stored. */
export interface Declaration {
  /** The file that declares the schedule. */
  readonly source: string;
  readonly digest: string;
  /** Replicas may still hold an older version of the file. */
  readonly isShared?: boolean | undefined;
}

export interface Registration {
  readonly changed: boolean;
  readonly next: number | undefined;
}

/** A damaged record leaves nothing to carry over. */
function readPredecessor(
  code: string,
  [, , stateLine, timingLine, due]: Extract<Answer, ["differs", ...unknown[]]>,
): Predecessor | undefined {
  try {
    const [state, timing] = [decodeLine<ScheduleState>(stateLine), decodeLine<Timing>(timingLine)];
    intervalOf(timing, code);
    return { state, timing, due: readScore(due) };
  } catch {
    return undefined;
  }
}

export class Registry {
  readonly #batcher: Batcher<Argument[], { now: number; answer: Answer }>;

  constructor(private readonly shard: Shard) {
    this.#batcher = new Batcher(
      50,
      (request) => (request[1] as string).length,
      async (requests) => {
        const [now, ...answers] = await shard.write(REGISTER, ([shard.retention] as Argument[]).concat(...requests));
        shard.clock.observe(now);
        return answers.map((answer) => ({ now, answer }));
      },
    );
  }

  /**
   * The first try supposes that the code is new. If it is not, the reply says what is stored, and the next try is
   * planned from that. `declared` identifies a file's entry: while it stays the same, an ended schedule stays ended.
   */
  async register(definition: Definition, declared?: Declaration, trace?: Carrier): Promise<Registration> {
    const { code, timing } = definition;
    const text = encodeDefinition(definition);
    const declaration = declared ? JSON.stringify({ ...declared, at: timing.at?.toString() }) : "";
    let [revision, old, now]: [string, Predecessor | undefined, number] = ["", undefined, this.shard.clock.now];
    for (let isGuess = true; ; isGuess = false) {
      const { state, due, lead, holdsUntil } = place(definition, old, now);
      // Only a reading of the clock from during this call can vouch for an occurrence that has come meanwhile.
      const from = holdsUntil === undefined ? "" : now;
      const until = holdsUntil !== undefined && isGuess && Number.isFinite(holdsUntil) ? holdsUntil : "";
      const when = lead === undefined ? scoreText(due) : `+${lead}`;
      const { answer, now: then } = await this.#batcher.call([
        code,
        text,
        declaration,
        revision,
        encodeLine(trace || state.trace ? { ...state, trace } : state),
        when,
        from,
        until,
      ]);
      if (typeof answer === "string")
        return { changed: true, next: nextRunOf(definition, { state, due: readScore(answer || undefined) }) };
      if (answer[0] === "unchanged") {
        const standing = { state: answer[2] ? decodeLine<ScheduleState>(answer[2]) : {}, due: readScore(answer[1]) };
        return { changed: false, next: nextRunOf(definition, standing) };
      }
      [revision, old, now] = [answer[1], readPredecessor(code, answer), then];
    }
  }
}
