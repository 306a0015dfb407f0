// The cases by name: the size that each takes, and how each side runs it.
import { cancel, register, registerCron } from "./calls.js";
import { burst, cronDifferent, cronSame, lateness } from "./due.js";
import { floor } from "./floor.js";
import { chains, chord } from "./flows.js";
import { handOver } from "./hand-over.js";

const both = (size, run) => ({ size, sides: { carillon: run, bullmq: run } });

export const CASES = {
  register: both("tasks", register),
  "register-cron": both("crons", registerCron),
  cancel: both("cancels", cancel),
  burst: both("tasks", burst),
  "cron-same": both("crons", cronSame),
  "cron-different": both("crons", cronDifferent),
  lateness: both("paced", lateness),
  chains: both("chains", chains),
  chord: both("chord", chord),
  "hand-over": { size: "tasks", sides: { carillon: handOver, floor } },
};
