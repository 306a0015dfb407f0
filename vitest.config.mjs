import { availableParallelism } from "node:os";
import { delimiter } from "node:path";
import { defineConfig } from "vitest/config";
import { LongestFirst } from "./test/support/longest-first.js";
import { folderOf, SERVERS } from "./test/support/other-servers.js";

// The default on two cores is one file at a time, and most tests spend their time waiting for other processes.
const filesAtOnce = (least) => Math.min(19, Math.max(least, availableParallelism() - 1));

// The timeouts only end a test that hangs: tests wait for events, and none asserts on speed.
const project = (name, include, options, ...setups) => ({
  test: { name, include, ...options, hookTimeout: 600_000, globalSetup: ["test/support/setup.js", ...setups] },
});

const onServer = (name) => ({
  test: {
    name,
    include: ["test/*.test.js", "test/slow/{conformance,export,far-queues,topologies}.test.js"],
    // The first never touch Redis. The second spend minutes on the command and on imitations of hosted services.
    exclude: ["test/{calendar,config,input,testing,types}.test.js", "test/{cli,hosted}.test.js"],
    env: { PATH: folderOf(name) + delimiter + process.env.PATH },
    testTimeout: 300_000,
    maxWorkers: filesAtOnce(4),
    globalSetup: ["test/support/other-servers.js"],
  },
});

export default defineConfig({
  test: {
    reporters: ["default", "./test/support/totals.js"],
    sequence: { sequencer: LongestFirst },
    projects: [
      project("core", ["test/*.test.js"], { testTimeout: 120_000, maxWorkers: filesAtOnce(4) }),
      project("slow", ["test/slow/*.test.js"], { testTimeout: 300_000, maxWorkers: filesAtOnce(3) }),
      project(
        "interop",
        ["test/interop/*.test.js"],
        { testTimeout: 120_000, maxWorkers: filesAtOnce(2) },
        "test/interop/setup.js",
      ),
      ...Object.keys(SERVERS).map(onServer),
    ],
  },
});
