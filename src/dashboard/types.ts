// What the HTTP API sends. Instants are ISO text.

export type State = "PENDING" | "RECEIVED" | "STARTED" | "RETRY" | "SUCCESS" | "FAILURE" | "CANCELED" | "SKIPPED";
export type Duration = number | string;

export interface Status {
  now: string;
  leader?: { name: string; term: number };
  schedules: number;
  due: number;
  next?: string;
  steps: number;
  receipts: number;
  setAsideCount: number;
  setAside: { kind: string; name: string; reason: string; at: string }[];
  lateness?: number;
  access: "read" | "write";
}

export interface Task {
  task: string;
  args?: unknown[];
  kwargs?: object;
  queue?: string;
  retries?: number;
  timeout?: Duration;
  onSuccess?: Workflow[];
  onError?: Workflow[];
}

export type Workflow = Task | { chain: Workflow[] } | { group: Workflow[] } | { chord: Workflow[]; callback: Workflow };

export interface Schedule {
  code: string;
  words: string;
  cron?: string;
  every?: Duration;
  at?: string;
  in?: Duration;
  timezone?: string;
  start?: string;
  end?: string;
  jitter?: Duration;
  grace?: Duration;
  missed?: string;
  overlap?: string;
  limit?: number;
  pauseAfterFailures?: number;
  next?: string;
  paused?: string;
  note?: string;
  backfills?: { next: string; to: string }[];
  recent: { id: string; state: State; scheduledAt: string }[];
  run: Workflow;
}

export type BriefSchedule = Omit<Schedule, "run"> & { summary: string };

export interface Attempt {
  attempt: number;
  at: string;
  error: string;
}

export interface Step {
  id: string;
  task: string;
  queue: string;
  state: State;
  attempts: number;
  sentAt?: string;
  finishedAt?: string;
  result?: unknown;
  resultOmitted?: true;
  error?: string;
  stack?: string;
  failures: Attempt[];
}

export interface Run {
  id: string;
  code: string;
  cause: "schedule" | "trigger" | "backfill";
  scheduledAt: string;
  startedAt: string;
  finishedAt?: string;
  state: State;
  result?: unknown;
  error?: string;
  steps: Step[];
  workflow?: Workflow;
}

export interface Failure {
  code: string;
  runId: string;
  at: string;
  error?: string;
}

export interface Upcoming {
  code: string;
  at: string;
}

export interface Preview {
  words: string;
  timezone?: string;
  runs: { at: string; local: string; note?: string }[];
}

export interface Queue {
  target: string;
  queue: string;
  protocol: string;
  depth: number;
  dead: number;
}

export interface Contents {
  depth: number;
  messages: { id?: string; task?: string; args: unknown[]; kwargs: object; code?: string }[];
}

export interface DeadLetter {
  id: string;
  at: string;
  reason: string;
  task?: string;
  failures: Attempt[];
  message: string;
}

export interface Worker {
  name: string;
  target: string;
  queue: string;
  held: number;
  leaseEndsAt: string;
}

export interface Cancellation {
  found: boolean;
  withdrawn: number;
  running: number;
}

export interface Problem {
  field: string;
  message: string;
}

export interface Change {
  type: string;
  code: string;
  runId?: string;
}
