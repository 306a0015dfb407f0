// Prepares a schedule for the YAML writer, so that `apply` reads every value back as it was.
import { YAMLSeq } from "yaml";
import { fileJson } from "../base/json.js";

const DATA_KEYS = ["args", "kwargs", "headers"];

/**
 * A node that is written as one line of JSON, which is also YAML. Left to itself, the writer would turn 2.0 into 2,
 * make a merge of the key `<<`, and damage some text that has blank lines.
 */
class JsonLine extends YAMLSeq {
  override flow = true;

  constructor(private readonly data: unknown) {
    super();
  }

  override toString(): string {
    // YAML allows these characters only as escapes.
    return fileJson(this.data).replace(
      /[\p{Cc}\u2028\u2029\ufeff\ufffe\uffff]/gu,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
  }
}

export function forYaml(schedule: Readonly<Record<string, unknown>>): Record<string, unknown> {
  const run = Object.entries(schedule.run as object).map(([key, value]) => [
    key,
    DATA_KEYS.includes(key) ? new JsonLine(value) : value,
  ]);
  return { ...schedule, run: Object.fromEntries(run) };
}
