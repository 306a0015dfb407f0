// The part of the form that says when a schedule runs, and its preview.
import { send } from "../api.js";
import { type Child, h, patch } from "../dom.js";
import { duration } from "../format.js";
import { below, empty, when } from "../parts/blocks.js";
import type { Duration, Preview, Schedule } from "../types.js";
import { choices, type Fields, problemsOf } from "./fields.js";

const KINDS = { cron: "Cron", rrule: "Rule", every: "Interval", at: "Once at", in: "Once after", now: "Now" };
const TIMES = ["cron", "rrule", "every", "at", "in"] as const;
const MODIFIERS = ["timezone", "start", "end", "jitter"];
const TYPING_PAUSE = 200;

export function durationText(value: Duration | undefined): string {
  return value === undefined ? "" : duration(value);
}

function previewView({ words, timezone, notes = [], runs }: Preview): Child {
  const items = runs.map(({ at, local, note }) =>
    h("li", "", h("div", "spread", h("span", "", local), when(at)), note && below(note)),
  );
  return [
    h("div", "words", h("strong", "", words), timezone && below(`Times in ${timezone}`)),
    notes.map((note) => h("p", "words caution", h("span", "badge warn", "Note"), " ", note)),
    items.length > 0 ? h("ol", "rows", items) : empty("No further run", "Nothing lies ahead within these bounds."),
  ];
}

export function timingPart(fields: Fields, old: Schedule | undefined) {
  let kind: string = old ? (TIMES.find((key) => old[key] !== undefined) ?? "now") : "cron";
  let latest = 0;
  let typing: number | undefined;
  const preview = h("div", { "aria-live": "polite" });
  const inputs: Record<string, HTMLElement> = {
    cron: fields.input("cron", "Cron spec", old ? old.cron : "0 * * * *", {
      class: "mono",
      hint: "Minute, hour, day, month, weekday. With six fields, seconds come first.",
    }),
    rrule: fields.input("rrule", "Recurrence rule", old?.rrule, {
      class: "mono",
      hint: "Such as FREQ=WEEKLY;INTERVAL=2;BYDAY=MO;BYHOUR=9. It is counted from Start, under Policies and bounds.",
    }),
    every: fields.input("every", "Every", durationText(old?.every), { hint: "Such as 90s, 1h30m or 2d." }),
    at: fields.input("at", "At", old?.at ?? (old?.in === undefined ? undefined : old.next), {
      hint: "Such as 2030-01-01 06:00. Without an offset, in the time zone.",
    }),
    in: fields.input("in", "After", durationText(old?.in), {
      hint: "Such as 10m, counted from when a change is saved.",
    }),
  };
  const zone = fields.input("timezone", "Time zone", old?.timezone, {
    list: "zones",
    placeholder: "The server's default",
  });
  const zones = [...new Set(["UTC", ...Intl.supportedValuesOf("timeZone")])].map((value) => h("option", { value }));

  const values = (): Record<string, unknown> =>
    Object.fromEntries([
      ...TIMES.map((key) => [key, key === kind ? fields.text(key) : undefined]),
      ...MODIFIERS.map((key) => [key, fields.text(key)]),
    ]);
  /** The name of the chosen timing field, if it is blank. The API would take a missing time to mean "now". */
  const blank = (): string | undefined => (kind !== "now" && !fields.text(kind) ? kind : undefined);

  const load = async (): Promise<void> => {
    const request = ++latest;
    if (blank()) return patch(preview, empty("No time yet", "Say when it runs to see its next runs."));
    const answer = await send<Preview>("POST", "preview", {
      ...values(),
      code: old?.code ?? fields.text("code"),
    }).catch(problemsOf);
    if (request !== latest) return;
    fields.clear([...TIMES, ...MODIFIERS]);
    if (!Array.isArray(answer)) return patch(preview, previewView(answer));
    const rest = fields.show(answer.filter(({ field }) => field !== "code")).map(({ message }) => message);
    patch(preview, empty("No preview", rest.join(" ") || "Correct the form to see the next runs."));
  };
  const update = (name = kind): void => {
    if (![kind, "code", ...MODIFIERS].includes(name)) return;
    latest++;
    clearTimeout(typing);
    typing = window.setTimeout(load, TYPING_PAUSE);
  };
  const choose = (key: string): boolean => {
    kind = key;
    for (const [name, input] of Object.entries(inputs)) input.hidden = name !== kind;
    update();
    return true;
  };
  choose(kind);
  const content = [
    choices("Kind of timing", KINDS, kind, choose),
    h("div", "pair", Object.values(inputs), zone),
    h("datalist", { id: "zones" }, zones),
  ];
  return { content, preview, values, blank, update };
}
