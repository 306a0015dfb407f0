// The access token, which lasts as long as the tab.
import { h } from "./dom.js";
import { modal } from "./parts/dialogs.js";

const KEY = "carillon.token";
let asking: Promise<void> | undefined;
let token = withStorage((storage) => storage.getItem(KEY)) ?? "";

/** A browser that blocks storage throws on access. The token then lasts only until the page is reloaded. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

export function storedToken(): string {
  return token;
}

export function signOut(): void {
  withStorage((storage) => storage.removeItem(KEY));
  location.reload();
}

async function prompt(complaint: string | undefined): Promise<void> {
  const input = h("input", {
    type: "password",
    required: true,
    autocomplete: "off",
    pattern: "[ -~]*[!-~][ -~]*",
    title: "Letters, digits and punctuation, in ASCII",
  });
  const content = [
    h("p", "muted", "This server needs a token: the one that you were given, or the value of CARILLON_HTTP_TOKEN."),
    h("label", "field", h("span", "label", "Access token"), input),
    complaint && h("p", { class: "problem", role: "alert" }, complaint),
  ];
  while (!(await modal({ title: "Sign in to Carillon", content, accept: "Sign in" })));
  token = input.value.trim();
  withStorage((storage) => storage.setItem(KEY, token));
}

/** Requests that are refused together share one prompt. */
export function askForToken(complaint?: string): Promise<void> {
  asking ??= prompt(complaint).finally(() => {
    asking = undefined;
  });
  return asking;
}
