// Long lists are parsed in parts, and JSON without the YAML parser. Both must read as a parse in one piece does.
import fc from "fast-check";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { stringifyJson } from "../../src/base/json.js";
import { SourceDocument } from "../../src/config/document.js";
import { parseInParts } from "../../src/config/long-lists.js";

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 500) };

function fieldsOf(value, path = "") {
  const inner = Array.isArray(value)
    ? value.map((item, index) => fieldsOf(item, `${path}[${index}]`))
    : Object.entries(typeof value === "object" ? (value ?? {}) : {}).map(([key, item]) =>
        fieldsOf(item, `${path}.${key}`),
      );
  return [path, `${path}.absent`, ...inner.flat()];
}

function outcome(text, itemsAtATime) {
  try {
    const document = new SourceDocument(text, "", itemsAtATime);
    const { value } = document;
    return { value, written: stringifyJson(value), lines: fieldsOf(value).map((field) => document.lineOf(field)) };
  } catch (error) {
    if (error.code !== "INVALID_INPUT") throw error;
    return { error: error.message };
  }
}

function readAlike(text) {
  const whole = outcome(text, "all");
  for (const itemsAtATime of [1, 3, undefined]) expect(outcome(text, itemsAtATime), text).toStrictEqual(whole);
  return whole;
}

const BLOCK = `# Reports
x-defaults: &defaults
  cron: "0 6 * * *"
  run: &run { task: report, args: [1, 2.0, 12345678901234567890] }
schedules: &all
  - code: 007
    <<: *defaults
  # Between two entries
  - &second
    code: b
    run:
      task: 1.50
      args:
        - |+
          kept

        - 'it''s'
      # Behind an entry

  - { code: c, run: *run }
  -
  - <<: [*second, *defaults]
    code: !!str 12
  - &run
    task: >-
      defined
      again
  - *run
  - "<<": text
    __proto__: { name: 1 }
  - - nested
    - [a, b: c]
  - *second
  - last
args:
- code: 1
- code: 2
- code: 3
- code: 4
- code: 5
x-copy: *all
`;

const FLOW = `schedules: [ # Reports
  {code: 007, run: &run {task: a, args: [.nan, -.inf, 0x1f]}},
  plain
    text, "quoted" , # Behind an item
  key: value,
  ? explicit,
  &empty ,
  [1, 2],
  {<<: *run, queue: 1e3},
  *empty ,
  'last',
]
name: x
`;

const EXPORT = `{"schedules": [
{"code":"a","cron":"0 6 * * *","run":{"task":"t","args":[1,2.0,1e3,0.1,12345678901234567890,{"code":7}]}},
{"code":"b:\\"\\\\","run":{"task":"\\u00e9\\ud83d\\ude00\\/\\n","kwargs":{"__proto__":1,"2":null,"1":true}}},
{"code":"c","<<":{"limit":1}},
{"code":null,"args":[.nan,-.inf,.inf,".nan"]},
{},
[]
], "progress": [
{"code":"a","timing":"{\\"cron\\":\\"0 6 * * *\\"}"}
]}
`;

const SAMPLES = {
  "a list with dashes": BLOCK,
  "a list in brackets": FLOW,
  "an export": EXPORT,
  "an export with a comment": `# Backup\n${EXPORT}`,
  "JSON with tabs": JSON.stringify(JSON.parse(EXPORT.replace(/\.(?:nan|inf)/g, "1")), null, "\t"),
  "a document with markers": `%YAML 1.2\n---\n${BLOCK}...\n`,
};

test.each(Object.entries(SAMPLES))("%s is read in parts, to the same values and lines", (_, text) => {
  expect(readAlike(text).error).toBeUndefined();
  expect(parseInParts(text, 1)).toBeDefined();
});

test("anchors, merges and lines reach across parts", () => {
  const document = new SourceDocument(BLOCK, "", 1);
  const { schedules } = document.value as { schedules: object[] };
  expect(schedules[0]).toMatchObject({ code: "007", cron: "0 6 * * *", run: { task: "report" } });
  expect(schedules[4]).toMatchObject({ code: "12", cron: "0 6 * * *", run: { task: "1.50" } });
  expect(schedules[6]).toEqual({ task: "defined again" });
  expect(["schedules[4].code", "schedules[9].run.task"].map((field) => document.lineOf(field))).toEqual([23, 12]);
});

test("an export is read without the YAML parser", () => {
  expect(new SourceDocument(EXPORT).isJson).toBe(true);
});

const entries = (count) => Array.from({ length: count }, (_, index) => `  - code: c${index}\n`).join("");
const amid = (entry) => `schedules:\n${entries(50)}${entry}\n${entries(50)}`;

test.each([
  [amid("  - { code: a, code: b }"), 'line 52: the key "code" is given twice'],
  [amid("  - cron: */5 * * * *"), "line 52: text that begins with * or @ must be in quotes"],
  [`${amid("  - *later")}x: &later 1`, "line 52: text that begins with * is read as an alias"],
  [amid("  - &self [*self]"), "line 52: values are nested deeper than 200"],
  [amid("  - !unknown a"), "line 52: Unresolved tag"],
  [amid("---"), "line 52: a second document begins here"],
  [`${amid("  - { a: 1, a: 2 }")}x: "open`, "line 103: Missing closing"],
  ['{"a": [1, 2, 3, , 5, 6, 7, 8]}', "line 1: Unexpected , in flow sequence"],
  ['{"a": [1, 2, 3, 4, 5, 6, 7, 8]}: 1', "line 1: a key must be text"],
  ['{"a": [{"b": 1,\n"\\u0062": 2}]}', 'line 2: the key "b" is given twice'],
  [`{"a": ${"[".repeat(201)}${"]".repeat(201)}}`, "line 1: values are nested deeper than 200"],
])("fault %# is reported alike", (text, message) => {
  expect(readAlike(text).error).toContain(message);
});

test.each([
  '{"code": 1.50, "name": true, "default_queue": 1e3, "args": [{"code": 1.50}]}',
  ...["-0", "-0.0", "-0e1", "1e400", "1E+2", "9007199254740993", "9".repeat(400)].map((one) => `{"a": ${one}}`),
  ...["NaN", "Infinity", "-Infinity", "-.nan", "1.inf", ".info", ".NaN"].map((one) => `{"a": ${one}}`),
  '{"code": .inf}',
  `{"a": ${"[".repeat(200)}${"]".repeat(200)}}`,
  `%TAG !! tag:example.com,2000:\n---\n${amid("  - !!str a")}`,
  `%TAG !e! tag:yaml.org,2002:\n---\n${amid("  - !e!str 1")}`,
  "",
])("unusual text %# is read alike", (text) => {
  readAlike(text);
});

test("any slip of the hand gives the same values or the same error", () => {
  const typed = fc.constantFrom(..."\n\t ,:-?#\"'[]{}&*!|>\\0", "", "\n  ", "\n  - ", ": ", " #", "&run ", "*run ");
  const slips = fc.array(fc.tuple(fc.noBias(fc.nat(9999)), fc.nat(2), typed), { minLength: 1, maxLength: 3 });
  const slip = (text, [place, erased, added]) =>
    text.slice(0, place % text.length) + added + text.slice((place % text.length) + erased);
  fc.assert(
    fc.property(fc.constantFrom(...Object.values(SAMPLES)), slips, (text, some) => {
      readAlike(some.reduce(slip, text));
    }),
    RUNS,
  );
}, 120_000);

test("any values are read alike, as JSON and as YAML", () => {
  const key = fc.constantFrom("code", "args", "run", "<<", "__proto__");
  const item = fc.oneof(fc.jsonValue({ maxDepth: 2, stringUnit: "binary" }), fc.dictionary(key, fc.jsonValue()));
  fc.assert(
    fc.property(fc.array(item, { maxLength: 8 }), fc.constantFrom("", " ", "\t"), (schedules, indent) => {
      readAlike(JSON.stringify({ schedules }, null, indent));
      readAlike(stringify({ schedules }, { indentSeq: indent === " " }));
    }),
    { ...RUNS, numRuns: RUNS.numRuns / 10 },
  );
}, 120_000);
