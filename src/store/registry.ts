// Writes schedules.
import { type Predecessor, place } from "../calendar/placement.js";
import { intervalOf, type Timing } from "../calendar/timing.js";
import type { Definition } from "../workflow/definition.js";
import { Batcher } from "./batcher.js";
import { decodeLine, encodeDefinition, encodeLine, type ScheduleState } from "./records.js";
import { type Argument, Script } from "./script.js";
import type { Shard } from "./shard.js";

type Answer =
  | [outcome: "written" | "unchanged", due: string | null]
  | [outcome: "differs", revision: string, state: string, timing: string, due: string | null];

const REGISTER = new Script<[now: number, ...answers: Answer[]]>("register");

/** This shape is stored. */
export interface Declaration {
  /** The file that declares the schedule. */
  readonly source: string;
  readonly digest: string;
}

export interface Registration {
  readonly changed: boolean;
  readonly due: number | undefined;
}

interface Stored {
  readonly revision: string;
  readonly state: ScheduleState;
  readonly predecessor?: Predecessor;
}

export function readScore(score: string | null | undefined): number | undefined {
  const value = Number(score ?? Number.NaN);
  return Number.isFinite(value) ? value : undefined;
}

/** A cancelled or damaged record leaves nothing to carry over. */
function readStored(code: string, [, revision, stateLine, timingLine, due]: Extract<Answer, { 0: "differs" }>): Stored {
  try {
    const state = decodeLine<ScheduleState>(stateLine);
    const timing = decodeLine<Timing>(timingLine);
    intervalOf(timing, code);
    if (state.canceledAt !== undefined) return { revision, state: {} };
    return { revision, state, predecessor: { timing, due: readScore(due), last: state.last } };
  } catch {
    return { revision, state: {} };
  }
}

export class Registry {
  readonly #batcher: Batcher<Argument[], { now: number; answer: Answer }>;

  constructor(private readonly shard: Shard) {
    this.#batcher = new Batcher(
      250,
      (request) => (request[1] as string).length,
      async (requests) => {
        const [now, ...answers] = await shard.run(REGISTER, [shard.retention, ...requests.flat()]);
        shard.clock.observe(now);
        return answers.map((answer) => ({ now, answer }));
      },
    );
  }

  /**
   * The first try supposes that the code is new. If it is not, the reply says what is stored, and the next try is
   * planned from that. `declared` identifies a file's entry: while it stays the same, an ended schedule stays ended.
   */
  async register(definition: Definition, declared?: Declaration): Promise<Registration> {
    const { code, timing } = definition;
    const text = encodeDefinition(definition);
    const declaration = declared ? JSON.stringify({ ...declared, at: timing.at?.toString() }) : "";
    let stored: Stored = { revision: "", state: {} };
    let now = this.shard.clock.now;
    for (let isGuess = true; ; isGuess = false) {
      const placement = place(timing, code, stored.predecessor, now);
      let when: Argument[];
      if ("lead" in placement) when = [`+${placement.lead}`, "", ""];
      else if ("at" in placement) when = [placement.at ?? "", "", ""];
      // Only a reading of the clock from during this call can vouch for an occurrence that has come meanwhile.
      else when = [placement.next ?? "", now, isGuess ? (placement.next ?? "") : ""];
      const reply = await this.#batcher.call([
        code,
        text,
        declaration,
        stored.revision,
        encodeLine(stored.state),
        ...when,
      ]);
      if (reply.answer[0] !== "differs")
        return { changed: reply.answer[0] === "written", due: readScore(reply.answer[1]) };
      stored = readStored(code, reply.answer);
      now = reply.now;
    }
  }
}
