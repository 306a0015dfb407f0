/** What this process's schedulers and workers report of their own work, for metrics. */
export interface Probes {
  /** `lateness` is in milliseconds, and undefined for a trigger, a backfill or a run that had to wait. */
  runStarted?(lateness: number | undefined): void;
  runEnded?(state: string, error: string | undefined): void;
  handedOver?(protocol: string, count: number): void;
  taskEnded?(task: string, outcome: "success" | "failure", milliseconds: number): void;
  /** A handler has lost its slot, since it went on after its signal was aborted. */
  taskAbandoned?(task: string): void;
}
