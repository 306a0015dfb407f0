import { expect, test } from "vitest";
import { launch, ROOT } from "../support/command.js";

test("a wrong task name or argument type is a compile error", async () => {
  const { status, stdout } = await launch(`${ROOT}node_modules/.bin/tsc`, ["--project", `${ROOT}test/worker/types`])
    .ended;
  expect([stdout, status]).toEqual(["", 0]);
});
