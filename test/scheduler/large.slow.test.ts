// Inputs at the limits, on a `serve` with a heap of 512 MB. bench/large.js times the same cases.
import { expect, onTestFinished, test } from "vitest";
import { LARGE_CASES } from "../support/large-cases.js";
import { largeStage } from "../support/large-stage.js";

test.each(Object.keys(LARGE_CASES))("%s", async (name) => {
  const stage = await largeStage({ onEnd: onTestFinished, settings: { lease: "30s" } });
  await (await LARGE_CASES[name](stage))();
  const complaints = stage.lines.filter(({ level, error }) => level === "error" && !/is full/.test(error));
  expect([(await stage.call("GET", "/readyz")).status, complaints]).toEqual([200, []]);
});
