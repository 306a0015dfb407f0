// The interface that every page implements, and the addresses of the pages.
import { query } from "./api.js";
import type { Child } from "./dom.js";
import type { Change, RunFilter, Status } from "./types.js";

export interface Screen {
  /** Loads the page's data again, and draws it. */
  refresh(): Promise<void>;
  /** Draws what was last loaded. */
  redraw(): void;
}

export type View = (status: Status) => Child;

export interface Page {
  title: string;
  /** Fetches the page's data, and returns a function that draws it. */
  load(): Promise<View>;
  /** Whether an event should make the page load again. By default, every event does. */
  reloadsOn?(change: Change): boolean;
  /** Whether the page's data is changing without events, as the steps of an unfinished run do. */
  needsPolling?(): boolean;
}

const encode = encodeURIComponent;

export const links = {
  overview: "#/",
  schedules: "#/schedules",
  create: "#/new",
  queues: "#/queues",
  changes: "#/changes",
  runs: (filter: RunFilter = {}) => `#/runs${query(filter)}`,
  schedule: (code: string) => `#/schedules/${encode(code)}`,
  edit: (code: string) => `#/schedules/${encode(code)}/edit`,
  run: (code: string, id: string) => `#/schedules/${encode(code)}/runs/${encode(id)}`,
  queue: (queue: string, target: string) => `#/queues/${encode(queue)}${query({ target })}`,
};
