// The dialog that starts a backfill.
import { ApiError, path, send } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { modal, toast } from "../parts/dialogs.js";
import type { Schedule } from "../types.js";

/** Asks again, with what was typed, for as long as the server refuses the range. */
export async function backfill({ code, timezone }: Schedule): Promise<void> {
  const time = () => h("input", { type: "datetime-local", required: true });
  const [from, to, concurrency] = [
    time(),
    time(),
    h("input", { type: "number", min: 1, placeholder: "As the overlap policy allows" }),
  ];
  const field = (label: string, input: HTMLElement) => h("label", "field", h("span", "label", label), input);
  const zone = timezone ?? "the server's default zone";
  for (let complaint = ""; ; ) {
    const content = [
      h(
        "p",
        "muted",
        `Every occurrence in the range runs, oldest first, even if it has run before. Times are in ${zone}.`,
      ),
      field("From", from),
      field("To", to),
      field("Runs at a time", concurrency),
      complaint && h("p", { class: "problem", role: "alert" }, complaint),
    ];
    if (!(await modal({ title: `Backfill ${code}?`, content, accept: "Backfill", decline: "Go back" }))) return;
    try {
      const range = { from: from.value, to: to.value, concurrency: concurrency.valueAsNumber || undefined };
      const started = await send<{ count: number }>("POST", path`schedules/${code}/backfill`, range);
      return toast(`Backfilling ${count(started.count, "occurrence")}.`);
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 400)) throw error;
      complaint = error.message;
    }
  }
}
