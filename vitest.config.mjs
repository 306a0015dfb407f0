import { availableParallelism } from "node:os";
import { delimiter } from "node:path";
import { defineConfig } from "vitest/config";
import { luaPlugin } from "./scripts/lua.mjs";
import { LongestFirst } from "./test/support/longest-first.js";
import { folderOf, SERVERS } from "./test/support/other-servers.js";

const [ALL, SLOW, INTEROP] = ["test/**/*.test.ts", "test/**/*.slow.test.ts", "test/interop/*.test.ts"];
const QUICK_BUILD = "test/support/quick-build.js";

// The default on two cores is one file at a time, and most tests spend their time waiting for other processes.
// It is the same in every project, so that they can run together.
const maxWorkers = Math.min(19, Math.max(4, availableParallelism() - 1));

/** What it takes to load the source without a build. Vite leaves out .cts files unless it is told otherwise. */
const FROM_SOURCE = { plugins: [luaPlugin], oxc: { include: /\.c?ts$/ } };

/** Loading the source anew for each file takes a third of the time. So a file must undo any global change that it makes. */
const SHARED = { isolate: false };

// The timeouts only end a test that hangs: tests wait for events, and none asserts on speed.
const project = (name, include, options, ...setups) => ({
  ...FROM_SOURCE,
  test: {
    name,
    include,
    ...options,
    ...SHARED,
    maxWorkers,
    hookTimeout: 600_000,
    globalSetup: ["test/support/setup.js", QUICK_BUILD, ...setups],
  },
});

/** The tests of the scripts and the connections, which is where one server differs from another. */
const ON_OTHER_SERVERS = [
  "test/{brokers/redis,imports,redis,results,store}/*.test.ts",
  "test/**/{accounting,find-runs,lapsed-lease,model,outages,worker}.test.ts",
];

const onServer = (name) => ({
  ...FROM_SOURCE,
  test: {
    name,
    include: ON_OTHER_SERVERS,
    // The first never touch Redis. The others take minutes, and mostly test other things than the server.
    exclude: [
      "test/imports/{celery,crontab*}.test.ts",
      "test/redis/hosted.test.ts",
      "test/**/{cluster,tls}.slow.test.ts",
    ],
    env: { PATH: folderOf(name) + delimiter + process.env.PATH },
    testTimeout: 300_000,
    maxWorkers,
    ...SHARED,
    globalSetup: ["test/support/other-servers.js", QUICK_BUILD],
  },
});

export default defineConfig({
  test: {
    reporters: ["default", "./test/support/totals.js"],
    sequence: { sequencer: LongestFirst },
    projects: [
      project("core", [ALL], { exclude: [SLOW, INTEROP], testTimeout: 120_000 }),
      project("slow", [SLOW], { testTimeout: 300_000 }),
      project("interop", [INTEROP], { testTimeout: 120_000 }, "test/interop/setup.js"),
      ...Object.keys(SERVERS).map(onServer),
    ],
  },
});
