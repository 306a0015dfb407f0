// Creates a schedule, or changes one.
import { ApiError, find, findTagged, path, send } from "../api.js";
import { type Child, h, patch } from "../dom.js";
import { Fields, problemsOf, refuse } from "../form/fields.js";
import { durationText, timingPart } from "../form/timing.js";
import { workflowPart } from "../form/workflow.js";
import { links, type Page } from "../page.js";
import { card, date, emptyPage, heading, linkButton, notice } from "../parts/blocks.js";
import { toast } from "../parts/dialogs.js";
import type { Registered, Schedule } from "../types.js";

const OVERLAP = { allow: "Start beside it", skip: "Skip", queue: "Wait for it", replace: "Replace it" };
const MISSED = { once: "Send the latest", skip: "Send none", all: "Send the latest 100" };

function policyFields(fields: Fields, old: Schedule | undefined): HTMLElement {
  const instant = { placeholder: "Such as 2030-01-01 06:00" };
  return h(
    "div",
    "pair",
    fields.select("overlap", "If a run is unfinished", old?.overlap ?? "allow", OVERLAP),
    fields.select("missed", "Missed runs", old?.missed ?? "once", MISSED),
    fields.input("grace", "Grace", durationText(old?.grace), { placeholder: "60s" }),
    fields.input("jitter", "Jitter", durationText(old?.jitter), { placeholder: "None" }),
    fields.input("start", "Start", old?.start, instant),
    fields.input("end", "End", old?.end, instant),
    fields.input("limit", "Most runs", old?.limit?.toString(), { placeholder: "No limit" }),
    fields.input("pauseAfterFailures", "Pause after failures in a row", old?.pauseAfterFailures?.toString(), {
      placeholder: "Never",
    }),
  );
}

/** `tag` is the ETag of `old`. Neither form may undo what somebody else has saved, or bring an ended schedule back. */
async function save(body: Record<string, unknown>, old: Schedule | undefined, tag: string): Promise<{ code: string }> {
  const saved = old
    ? send<Registered>("PUT", path`schedules/${old.code}`, body, { "If-Match": tag })
    : send<Registered>("POST", "schedules", body, { "If-None-Match": "*" });
  const { code, action } = await saved.catch(async (error: unknown) => {
    if (!(error instanceof ApiError && error.status === 412)) throw error;
    if (!old) refuse("code", "A schedule with this code exists. Edit it, or choose another code.");
    return (await find(path`schedules/${old.code}`))
      ? refuse("", "Somebody has changed this schedule since you opened it. Reload the page to see their change.")
      : refuse("", "This schedule has ended or been cancelled since you opened it.");
  });
  if (action === "ended") refuse("code", "The same schedule has run under this code already. Choose another code.");
  return { code };
}

function scheduleForm(old: Schedule | undefined, tag: string, prefix: string | undefined): HTMLElement {
  const fields = new Fields();
  const timing = timingPart(fields, old);
  const workflow = workflowPart(fields, old?.run);
  const refusals = h("div", { role: "alert" });
  let isSaving = false;

  const read = (): Record<string, unknown> => {
    const blank = timing.blank();
    if (blank) refuse(blank, "Say when it runs.");
    return {
      ...old,
      ...timing.values(),
      code: old?.code ?? fields.text("code"),
      run: workflow.value(),
      overlap: fields.text("overlap"),
      missed: fields.text("missed"),
      grace: fields.text("grace"),
      limit: fields.number("limit"),
      pauseAfterFailures: fields.number("pauseAfterFailures"),
    };
  };
  const onsubmit = async (event: Event): Promise<void> => {
    event.preventDefault();
    if (isSaving) return;
    isSaving = true;
    try {
      const { code } = await save(read(), old, tag);
      toast(old ? "Saved." : "Created.");
      if (form.isConnected) location.hash = links.schedule(code);
    } catch (error) {
      fields.clear();
      const rest = fields
        .show(problemsOf(error))
        .map(({ field, message }) => (field ? `${field}: ${message}` : message));
      patch(refusals, rest.length > 0 && notice("bad", "It was not saved", rest.join("\n")));
      form.querySelector<HTMLElement>("[aria-invalid]")?.focus();
    } finally {
      isSaving = false;
    }
  };
  const oninput = (event: Event): void => timing.update((event.target as HTMLInputElement).name);
  const padded = (content: Child) => h("div", "stack padded", content);
  const hint = `Its identity, and the handle for cancelling it. ${prefix ? `It must begin with “${prefix}”.` : "Generated if you leave it blank."}`;
  const countdown =
    old?.in !== undefined &&
    notice("warn", "Saving any change restarts the countdown", [
      "It would count from the moment of saving. ",
      old.next && ["To keep ", date(old.next), ", choose “Once at”."],
    ]);
  const form = h(
    "form",
    { class: "columns", novalidate: true, onsubmit, oninput },
    h(
      "div",
      "stack",
      !old && h("div", "card", padded(fields.input("code", "Code", prefix ?? "", { hint }))),
      card("When it runs", padded([countdown, timing.content])),
      card("What it runs", padded(workflow.content)),
      h("details", "card more", h("summary", "", "Policies and bounds"), policyFields(fields, old)),
      refusals,
      h(
        "div",
        "actions",
        h("button", "button primary", old ? "Save changes" : "Create schedule"),
        linkButton("Discard", old ? links.schedule(old.code) : links.schedules),
      ),
    ),
    h("aside", "sticky", card("Next runs", timing.preview)),
  );
  return form;
}

export function editPage(code: string | undefined): Page {
  const title = code === undefined ? "New schedule" : "Edit schedule";
  const trail: [string, string][] = [["Schedules", links.schedules]];
  if (code !== undefined) trail.push([code, links.schedule(code)]);
  let old: { value: Schedule; tag: string } | undefined;
  /** The form is built once, so that a later refresh does not disturb what the user has typed. */
  let form: HTMLElement | undefined;
  return {
    title,
    reloadsOn: () => false,
    async load() {
      if (code !== undefined) old ??= await findTagged<Schedule>(path`schedules/${code}`);
      return ({ access, prefix }) => {
        const back = linkButton("All schedules", links.schedules);
        if (access === "read")
          return emptyPage("Your access is read-only", "Changing schedules needs write access.", back);
        if (code !== undefined && !old)
          return emptyPage("Nothing to edit", `“${code}” has no further occurrence.`, back);
        form ??= scheduleForm(old?.value, old?.tag ?? "*", prefix);
        return [heading({ title, trail }), form];
      };
    },
  };
}
