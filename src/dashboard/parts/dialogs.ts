// Modal dialogs and toasts.
import { byId, type Child, h } from "../dom.js";
import { count } from "../format.js";

interface Question {
  title: string;
  content: Child;
  accept: string;
  /** The label of the button that declines. If it is absent, the user has to answer the question. */
  decline?: string;
  /** Set if the dialog only informs, and so may be dismissed although it has no such button. */
  isOptional?: boolean;
  isDangerous?: boolean;
}

/** Resolves to whether the user accepted. */
export function modal({ title, content, accept, decline, isOptional, isDangerous }: Question): Promise<boolean> {
  const buttons = [
    decline && h("button", { type: "button", class: "button", onclick: () => dialog.close() }, decline),
    h("button", { class: `button ${isDangerous ? "destructive" : "primary"}`, value: "yes" }, accept),
  ];
  const dialog: HTMLDialogElement = h(
    "dialog",
    { "aria-label": title, class: decline || isOptional ? "optional" : "required" },
    h("form", { method: "dialog" }, h("h2", "", title), content, h("div", "actions", buttons)),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

export function confirmed(title: string, consequence: string, accept: string): Promise<boolean> {
  return modal({ title, content: h("p", "muted", consequence), accept, decline: "Go back", isDangerous: true });
}

/** Resolves to the note, which may be empty, or to undefined if the user declines. */
export async function askForNote(title: string, effect: string, accept: string): Promise<string | undefined> {
  const input = h("input", { autocomplete: "off" });
  const content = [h("p", "muted", effect), h("label", "field", h("span", "label", "Note (optional)"), input)];
  return (await modal({ title, content, accept, decline: "Go back" })) ? input.value.trim() : undefined;
}

/** Shows a bar until `end` is called, or the user stops the work. */
export function progressDialog(title: string, total: number) {
  const [bar, words] = [h("progress", { max: total, value: 0, "aria-label": title }), h("p", "muted")];
  const stop = h("div", "actions", h("button", "button", "Stop"));
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h("form", { method: "dialog" }, h("h2", "", title), bar, words, stop),
  );
  const update = (done: number): void => {
    bar.value = done;
    words.textContent = `${count(Math.min(done, total))} of ${count(total)}`;
  };
  update(0);
  document.body.append(dialog);
  dialog.showModal();
  return { update, isStopped: () => !dialog.open, end: () => dialog.remove() };
}

/** Closes the dialogs that can be declined, so that a question about one page is not answered on another. */
export function dismissDialogs(): void {
  for (const dialog of document.querySelectorAll<HTMLDialogElement>("dialog.optional")) dialog.close();
}

export function toast(content: Child, tone = "good"): void {
  const element = h("div", `toast ${tone}`, content);
  byId("toasts").append(element);
  setTimeout(() => element.remove(), tone === "good" ? 5000 : 10_000);
}
