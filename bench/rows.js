// The rows of the comparison. A row's ratio is Carillon's figure over that of `against`, and its target is a bound on it.
import { CHAIN_STEPS, PER_SECOND } from "./method.js";

export function rowsFor(sizes) {
  const size = (name) => sizes[name].toLocaleString("en-US");
  const row = (name, figure, unit, target, label, against = "bullmq") => ({
    case: name,
    figure,
    unit,
    target,
    label,
    against,
  });
  return [
    row("register", "rate", "/s", { atLeast: 2 }, `Register ${size("tasks")} delayed tasks`),
    row("register-cron", "rate", "/s", { atLeast: 5 }, `Register ${size("crons")} cron schedules`),
    row("cancel", "rate", "/s", { atLeast: 1.5 }, `Cancel ${size("cancels")} pending tasks`),
    row("burst", "ms", "ms", { atMost: 1 / 2 }, `${size("tasks")} tasks due at once`),
    row("cron-same", "ms", "ms", { atMost: 1 / 10 }, `${size("crons")} crons due at once, one spec`),
    row("cron-different", "ms", "ms", { atMost: 1 / 3 }, `${size("crons")} crons due at once, all different`),
    row("lateness", "p99", "ms", { atMost: 1 / 10 }, `Lateness at ${PER_SECOND} tasks a second, p99`),
    row("register", "bytes", "B", { atMost: 1 }, "Memory for a pending task"),
    row("register-cron", "bytes", "B", { atMost: 0.4 }, "Memory for a cron schedule"),
    row("chains", "ms", "ms", { atMost: 1 }, `${size("chains")} chains of ${CHAIN_STEPS} steps`),
    row("chord", "ms", "ms", { atMost: 1 }, `One chord of ${size("chord")}`),
    row("hand-over", "rate", "/s", { atLeast: 0.4 }, "Hand-over, against the bare Lua floor", "floor"),
  ];
}
