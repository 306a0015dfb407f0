// One queue: what waits on it, and its dead letters.
import { ApiError, get, path, query, send } from "../api.js";
import { type Child, h } from "../dom.js";
import { clip, count } from "../format.js";
import { jsonLine } from "../json.js";
import { links, type Page, type Screen } from "../page.js";
import * as ui from "../parts/blocks.js";
import { askForNote, confirmed, toast } from "../parts/dialogs.js";
import { attempts } from "../parts/states.js";
import type { Contents, DeadLetter } from "../types.js";

type Message = Contents["messages"][number];

/** A broker that no Node worker reads keeps none, and says so with a 400. */
function noLetters(error: unknown): { letters: DeadLetter[] } {
  if (error instanceof ApiError && error.status === 400) return { letters: [] };
  throw error;
}

function waiting({ messages, depth }: Contents): HTMLElement {
  if (messages.length === 0 && depth > 0)
    return ui.empty("The messages cannot be shown", "This broker only counts them.");
  if (messages.length === 0) return ui.empty("Nothing is waiting", "No message is on the queue.");
  const values = ({ args, kwargs }: Message) =>
    clip(Object.keys(kwargs).length > 0 ? `${jsonLine(args)} ${jsonLine(kwargs)}` : jsonLine(args));
  return ui.table(messages, ({ id }) => id ?? "", [
    ["Task", ({ task, id }) => [h("span", "name", task ?? "Unreadable message"), id && ui.below(id)]],
    ["Arguments", (message) => ui.mono(values(message))],
    ["Schedule", ({ code }) => code && ui.link(code, links.schedule(code))],
  ]);
}

function letterView({ id, task, at, reason, failures, message }: DeadLetter, buttons: Child): HTMLElement {
  const name = h("div", "", h("span", "name", task ?? "Unreadable message"), ui.below(ui.when(at)));
  return h(
    "li",
    { "data-key": id },
    h("div", "spread", name, h("div", "actions", buttons)),
    h("div", "error", clip(reason, 1000)),
    h("details", "", h("summary", "", "Message and attempts"), ui.pre(message), attempts(failures)),
  );
}

export function queuePage(screen: Screen, queue: string, target: string): Page {
  const route = (rest: string, limit?: string) => `${path`queues/${queue}`}/${rest}${query({ target, limit })}`;
  const settle = async (action: "retry" | "purge", ids: string[] | "all"): Promise<void> => {
    const done = await send<{ count: number }>("POST", route(`dead/${action}`), { ids });
    toast(`${count(done.count, "dead letter")} ${action === "retry" ? "put back on the queue" : "purged"}.`);
    await screen.refresh();
  };
  const control = (verb: "pause" | "resume") => async (): Promise<void> => {
    const effect = "Its steps wait in the store, whichever schedule they belong to. Steps under way go on.";
    const note = verb === "pause" ? await askForNote(`Pause ${queue}?`, effect, "Pause") : "";
    if (note === undefined) return;
    await send("POST", `${path`queues/${queue}`}/${verb}?target=${encodeURIComponent(target)}`, {
      note: note || undefined,
    });
    toast(verb === "pause" ? "Paused. Its steps wait in the store." : "Resumed.");
    await screen.refresh();
  };
  const buttons = (ids: string[] | "all"): Child => {
    const [suffix, what] = ids === "all" ? [" all", `every dead letter of ${queue}`] : ["", "this dead letter"];
    const purge = async (): Promise<void> => {
      if (await confirmed(`Purge ${what}?`, "What is purged cannot be brought back.", "Purge"))
        await settle("purge", ids);
    };
    return [
      ui.button(`Retry${suffix}`, () => settle("retry", ids), "small"),
      ui.button(`Purge${suffix}`, purge, "small danger"),
    ];
  };
  return {
    title: queue,
    async load() {
      const [contents, { letters }] = await Promise.all([
        get<Contents>(route("messages", "50")),
        get<{ letters: DeadLetter[] }>(route("dead")).catch(noLetters),
      ]);
      const { depth, messages } = contents;
      return ({ access, prefix, pausedQueues }) => {
        const pause = pausedQueues.find((one) => one.queue === queue && one.target === target);
        const items = letters.map((letter) => letterView(letter, access === "write" && buttons([letter.id])));
        return [
          ui.heading({
            title: queue,
            trail: [["Queues", links.queues]],
            subtitle: `On the ${target || "default"} target`,
            actions:
              access === "write" &&
              !prefix &&
              (pause ? ui.button("Resume", control("resume"), "primary") : ui.button("Pause", control("pause"))),
          }),
          pause && ui.notice("idle", `Paused, with ${count(pause.held, "step")} held in the store`, pause.note ?? ""),
          items.length > 0
            ? ui.card("Dead letters", h("ul", "rows", items), access === "write" && buttons("all"))
            : ui.card(
                "Dead letters",
                ui.empty("No dead letters", "Messages that a Node worker gives up on show here."),
              ),
          ui.card(
            "Waiting",
            waiting(contents),
            messages.length > 0 && depth > messages.length
              ? `The first ${messages.length} of ${count(depth)}`
              : count(depth, "message"),
          ),
        ];
      };
    },
  };
}
