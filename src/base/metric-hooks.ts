/** Hooks through which this process's schedulers and workers report their work, for metrics. */
export interface MetricHooks {
  /** `lateness` is in milliseconds, and undefined for a trigger, a backfill or a run that had to wait. */
  runStarted?(lateness: number | undefined): void;
  runEnded?(state: string, error: string | undefined): void;
  handedOver?(protocol: string, count: number): void;
  taskEnded?(task: string, outcome: "success" | "failure", milliseconds: number): void;
  /** A handler kept running after its signal was aborted, so the worker has freed its concurrency slot. */
  taskAbandoned?(task: string): void;
}
