// The rows of the growth table. `ratio` bounds the figure among many schedules over that among few; `limit` bounds both.

const row = (figure, unit, label, target) => ({ figure, unit, label, ...target });

export const ROWS = [
  row("latenessMs", "ms", "Lateness, p99", { ratio: { atMost: 1.5 } }),
  row("registerMicroseconds", "us", "Time for each task registered", { ratio: { atMost: 1.5 } }),
  row("cancelMicroseconds", "us", "Time for each task cancelled", { ratio: { atMost: 1.5 } }),
  // "No longer", with a tenth for the noise in starting a process.
  row("startUpMs", "ms", "Start-up, until it leads", { ratio: { atMost: 1.1 } }),
  row("rssMb", "MB", "Scheduler's RSS, idle", { limit: { atMost: 200 } }),
  row("idlePercent", "%", "Scheduler's share of a core, idle", { limit: { atMost: 1 } }),
  row("redisMb", "MB", "Redis's memory"),
  row("burstMs", "ms", "Burst: until every outcome is recorded"),
  row("peakRssMb", "MB", "Burst: scheduler's peak RSS", { limit: { atMost: 200 } }),
  row("longestScriptMs", "ms", "Burst: longest script", { limit: { atMost: 20 } }),
  row("termChanges", "", "Burst: changes of term", { limit: { atMost: 0 }, inEveryRun: true }),
  row("cancelMedianMs", "ms", "Burst: a cancel, median"),
  row("cancelWorstMs", "ms", "Burst: a cancel, worst"),
  row("receiptMedianMs", "ms", "Burst: a receipt, median"),
  row("receiptWorstMs", "ms", "Burst: a receipt, worst"),
];
