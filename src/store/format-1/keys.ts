// The keys that only format 1 has. Its `run:<id>` hashes are spread runs, and its other keys mean what they still do.
export const OLD_KEYS = {
  /** The record of a schedule that has ended or been cancelled. It expires with the code's last run. */
  ended: "ended:",
  /** The ids of a code's ended runs. A run's hash expires unless it is among the latest of a scheduled code. */
  history: "history:",
  /** The codes that wait for a run to end. */
  awaiting: "awaiting",
} as const;
