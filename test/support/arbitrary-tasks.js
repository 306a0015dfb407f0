import fc from "fast-check";
import { parseJson, stringifyJson } from "../../src/base/json.js";
import { readSettings } from "../../src/config/settings.js";
import { messageFor } from "../../src/workflow/hand-over.js";
import { Plan } from "../../src/workflow/plan.js";
import { readSchedule } from "../../src/workflow/read-schedule.js";
import { Run } from "../../src/workflow/run.js";

const text = fc.oneof(
  fc.string({ unit: "binary", maxLength: 6 }),
  fc.constantFrom("", '"', "\\", "\ud800", "AP8=", "1.10", "2027-02-30", "2027-01-01T06:00:00+00:00"),
);
const number = fc.oneof(
  fc.integer({ min: -300, max: 300 }),
  fc.double(),
  fc.bigInt({ min: -(2n ** 65n), max: 2n ** 65n }),
);
const scalar = fc.oneof(text, number, fc.boolean());
const goType = fc
  .tuple(
    fc.constantFrom("", "[]"),
    fc.constantFrom("bool", "string", "int", "int8", "uint8", "uint64", "float32", "float64", "byte", "map"),
  )
  .map((parts) => parts.join(""));
const key = fc.oneof(
  text,
  fc.constantFrom("id", "eta", "task", "timelimit", "__type__", "__value__", "__proto__", "type", "value", "tenant"),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    { weight: 6, arbitrary: scalar },
    fc.constantFrom(null, Buffer.from([0, 255]), new Date(0)),
    fc.array(tie("value"), { maxLength: 2 }),
    fc.dictionary(key, tie("value"), { maxKeys: 2 }),
    fc.record({ type: goType, value: tie("value") }),
    fc.record({
      __type__: fc.constantFrom("datetime", "date", "time", "decimal", "uuid", "base64", "bytes", "set"),
      __value__: scalar,
    }),
  ),
}));
const sometimes = (arbitrary) => fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, arbitrary);
const task = fc.record({
  args: fc.array(value, { maxLength: 2 }),
  kwargs: sometimes(fc.dictionary(key, value, { maxKeys: 2 })),
  headers: sometimes(fc.dictionary(key, scalar, { maxKeys: 2 })),
  priority: sometimes(fc.constantFrom(0, 4, 9, 10, 255, 256, -1)),
  timeout: sometimes(fc.integer({ min: 60_000 })),
});
const earlier = fc.oneof(
  fc.record({ values: fc.tuple(value) }),
  fc.record({ values: fc.tuple(value), types: fc.tuple(goType) }),
);

/**
 * The messages for seeded random tasks named `name`, both alone and given a random earlier result. Tasks that are
 * refused give none. An accepted task must give one when it stands alone.
 */
export function arbitraryMessages(protocol, name, count) {
  const context = { ...readSettings({ protocol }, "milliseconds"), bareNumbers: "milliseconds" };
  return fc
    .sample(fc.tuple(task, earlier, text), { seed: 7, numRuns: count })
    .flatMap(([fields, output, code], index) => {
      const step = { task: name, ...fields };
      let definition;
      try {
        definition = readSchedule({ code: `${code}!`, run: { chain: [step, step] } }, context);
      } catch (error) {
        if (error.code === "INVALID_INPUT") return [];
        throw error;
      }
      const records = new Map([[0, { phase: "succeeded", attempt: 1, output: parseJson(stringifyJson(output)) }]]);
      const run = new Run(
        String(index).padStart(24, "0"),
        { code: definition.code, scheduledAt: 0 },
        new Plan(definition.body),
        records,
      );
      const [alone, fed] = run.plan.steps.map((one) => messageFor(run, one, 1, "carillon:receipts"));
      if (typeof alone !== "string") throw new Error(`${definition.body} was accepted, but: ${alone.error}`);
      // What Python itself returned goes back to it unchecked, so only Go's results are made up for it.
      return typeof fed === "string" && (protocol !== "celery" || output.types) ? [alone, fed] : [alone];
    });
}
