// Modal dialogs and toasts.
import { byId, type Child, h } from "../dom.js";

interface Question {
  title: string;
  content: Child;
  accept: string;
  /** The label of the button that declines. If it is absent, the user has to answer the question. */
  decline?: string;
  isDangerous?: boolean;
}

/** Resolves to whether the user accepted. */
export function modal({ title, content, accept, decline, isDangerous }: Question): Promise<boolean> {
  const buttons = [
    decline && h("button", { type: "button", class: "button", onclick: () => dialog.close() }, decline),
    h("button", { class: `button ${isDangerous ? "destructive" : "primary"}`, value: "yes" }, accept),
  ];
  const dialog: HTMLDialogElement = h(
    "dialog",
    { "aria-label": title, class: decline ? "optional" : "required" },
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

/** Closes the dialogs that can be declined, so that a question about one page is not answered on another. */
export function dismissDialogs(): void {
  for (const dialog of document.querySelectorAll<HTMLDialogElement>("dialog.optional")) dialog.close();
}

export function toast(content: Child, tone = "good"): void {
  const element = h("div", `toast ${tone}`, content);
  byId("toasts").append(element);
  setTimeout(() => element.remove(), tone === "good" ? 5000 : 10_000);
}
