import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadSettings } from "../../src/config/load.js";
import { temporaryFolder } from "../support/redis.js";

function load(content, environment = {}, flags = {}) {
  const config = join(temporaryFolder(), "config.yml");
  writeFileSync(config, content);
  return loadSettings({ config, ...flags }, environment);
}

test("flags come before the environment, CARILLON_ before the bare name, and both before the file", () => {
  const port = (environment, flags) => load("broker: redis://h:1", environment, flags).broker.endpoints[0].port;
  const both = { BROKER: "redis://h:2", CARILLON_BROKER: "redis://h:3" };
  expect([
    port({ BROKER: "" }),
    port({ BROKER: both.BROKER }),
    port(both),
    port(both, { broker: "redis://h:4" }),
  ]).toEqual([1, 2, 3, 4]);
  const settings = load("", {
    DEFAULT_QUEUE: "q",
    RESULTS_EXPIRE_IN: "60",
    REDIS_READ_TIMEOUT: "2",
    NAMESPACE: "no",
    CARILLON_TIMEZONE: "asia/tokyo",
  });
  expect(settings).toMatchObject({
    retention: { results: 60_000 },
    redisTimeout: 2000,
    namespace: "default",
    timezone: "Asia/Tokyo",
  });
  expect(settings.targets.get("")).toEqual({ protocol: "vecna", queue: "q" });
});

test("a Go worker's own file works as it is, and its other keys are noted once", () => {
  const settings = load(`---
broker: "redis://localhost:6379"
lock: ""
default_queue: machinery_tasks
result_backend: mongodb://user:secret@db/results
results_expire_in: 123456
no_unix_signals: false
amqp: { exchange: machinery_exchange }
redis:
  max_idle: 12
  wait: true
  client_name: billing
  master_name: ""
  cluster_enabled: false
  normal_tasks_poll_period: 1001
`);
  expect(settings).toMatchObject({ retention: { results: 123_456_000 }, lock: undefined });
  expect(settings.ignored).toEqual([
    "no_unix_signals",
    "amqp",
    "redis.max_idle",
    "redis.wait",
    "redis.normal_tasks_poll_period",
    "redis.client_name",
    "result_backend (not a Redis URL)",
  ]);
});

test.each([
  ["defualt_queue: q", /config.yml:1: defualt_queue: is not a known key; did you mean "default_queue"\?/],
  ["redis:\n  max_idel: 1", /:2: redis.max_idel: is not a known key; did you mean "max_idle"/],
  ["protocol: kafka", /protocol: must be one of vecna, machinery/],
  ["lost_after: 60", /lost_after: 60 has no unit/],
  ["results_expire_in: -1", /results_expire_in: must be at least/],
  ["broker: kafka://guest@rabbit", /broker: is not a Redis URL/],
  ["namespace: a{b}", /namespace: must be/],
  ["tls: { ca: missing.pem }", /tls.ca: cannot be read as a file/],
  ["```yaml\nprotocol: vecna\n```", /line 1: this is a Markdown fence/],
  ["- 1", /must hold keys and values, not a list/],
  ['schedules: ["a" "b"]', /line 1: Missing , or : between flow sequence items/],
  ["broker: a\nbroker: b", /line 2: the key "broker" is given twice/],
  ["schedules:\n  - run: {task: a}\n    every: 90", /:3: schedules\[0\].every: 90 has no unit/],
  ["schedules:\n  - cron: */5 * * * *\n    run: {task: a}", /line 2: text that begins with \* or @ must be in quotes/],
  ["schedules:\n  - cron: @daily\n    run: {task: a}", /line 2: text that begins with \* or @ must be in quotes/],
  [
    "schedules:\n  - {code: a, run: {task: a}}\n  - {code: a, run: {task: b}}",
    /:3: schedules\[1\].code: "a" is also the code of schedule number 1/,
  ],
  ["x-a: &a [*a]", /alias refers to itself/],
  [
    `x-0: &a0 [1, 1]\n${Array.from({ length: 40 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}]`).join("\n")}`,
    /aliases expand the file past the limit/,
  ],
  [Buffer.from("namespace: caf\xe9", "latin1"), /line 1 is not UTF-8.*save it as UTF-8/],
])("refuses %j", (content, message) => {
  expect(() => load(content)).toThrow(message);
});

test("a fault in a variable names the variable", () => {
  expect(() => load("", { CARILLON_LEASE: "soon" })).toThrow(/^CARILLON_LEASE: lease: "soon" is not a duration/);
});

test("a file means the same however it was saved", () => {
  const clean = `schedules:
  - code: "007"
    at: 2027-01-01T05:00:00Z
    run: { task: café, args: [185135722552891243, 2.0], retries: 2, onError: [{ task: b }] }
`;
  const untidy = `x-defaults: &defaults
  retries: 2
  on_error: [{ task: b }]
protocol: " Vecna "
schedules:   
  - code: 007
    at: 2027-01-01 06:00
    timezone: europe/berlin
    run:
      <<: *defaults
      task: café
      args: [185135722552891243, 2.0]
`;
  const json =
    '{\n\t"schedules": [{"code": "007", "at": "2027-01-01T05:00Z", "run": {"task": "caf\\u00e9", "args": [185135722552891243, 2.0], "retries": 2, "on_error": [{"task": "b"}]}}]\n}';
  const expected = load(clean).schedules;
  expect(expected[0].definition.body).toContain('"args":[185135722552891243,{"type":"float64","value":2.0}]');
  const utf16 = Buffer.from(`\ufeff${clean}`, "utf16le");
  for (const content of [
    untidy,
    json,
    `\ufeff${clean}`,
    clean.replaceAll("\n", "\r\n"),
    utf16,
    Buffer.from(utf16).swap16(),
    utf16.subarray(2),
  ]) {
    expect(load(content).schedules).toEqual(expected);
  }
});
