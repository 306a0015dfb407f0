// What a page is, and the addresses of the pages.

import { query } from "./api.js";
import type { Child } from "./dom.js";
import type { Change, Status } from "./types.js";

export interface Screen {
  /** Loads again, and draws. */
  refresh(): Promise<void>;
  /** Draws what was last loaded. */
  redraw(): void;
}

export type View = (status: Status) => Child;

export interface Page {
  title: string;
  /** Fetches what the page shows, and gives the means to draw it. */
  load(): Promise<View>;
  /** Whether an event is a reason to load again. Default: every one is. */
  heeds?(change: Change): boolean;
  /** Whether what it shows is changing without events, as the steps of an open run do. */
  isMoving?(): boolean;
}

const encode = encodeURIComponent;

export const links = {
  overview: "#/",
  schedules: "#/schedules",
  create: "#/new",
  queues: "#/queues",
  schedule: (code: string) => `#/schedules/${encode(code)}`,
  edit: (code: string) => `#/schedules/${encode(code)}/edit`,
  run: (code: string, id: string) => `#/schedules/${encode(code)}/runs/${encode(id)}`,
  queue: (queue: string, target: string) => `#/queues/${encode(queue)}${query({ target })}`,
};
