// A form's fields, each named as the API names it, so that a problem can be shown beside its field.
import { ApiError } from "../api.js";
import { h, type Props } from "../dom.js";
import { messageOf } from "../format.js";
import { parseJson } from "../json.js";
import type { Problem } from "../types.js";

type Control = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement;

export function problemsOf(error: unknown): Problem[] {
  return error instanceof ApiError && error.problems.length > 0
    ? error.problems
    : [{ field: "", message: messageOf(error) }];
}

export function refuse(field: string, message: string): never {
  throw new ApiError(message, 0, [{ field, message }]);
}

export class Fields {
  readonly #all = new Map<string, { control: Control; problem: HTMLElement }>();

  #add(name: string, label: string, control: Control, value: string, hint?: string): HTMLElement {
    const id = `field-${name}`;
    const problem = h("p", { class: "problem", id: `${id}-problem` });
    Object.assign(control, { id, name, value });
    control.setAttribute("aria-describedby", `${id}-problem ${id}-hint`);
    control.addEventListener("input", () => this.clear([name]));
    this.#all.set(name, { control, problem });
    const advice = hint && h("p", { class: "below", id: `${id}-hint` }, hint);
    return h("div", "field", h("label", { class: "label", for: id }, label), control, problem, advice);
  }

  input(name: string, label: string, value = "", { hint, ...props }: Props & { hint?: string } = {}): HTMLElement {
    const control = h("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...props });
    return this.#add(name, label, control, value, hint);
  }

  area(name: string, label: string, value: string, rows: number, hint: string): HTMLElement {
    return this.#add(
      name,
      label,
      h("textarea", { class: "mono", rows, spellcheck: "false", autocapitalize: "off" }),
      value,
      hint,
    );
  }

  select(name: string, label: string, value: string, choices: Record<string, string>): HTMLElement {
    const options = Object.entries(choices).map(([key, text]) => h("option", { value: key }, text));
    return this.#add(name, label, h("select", "", options), value);
  }

  set(name: string, value: string): void {
    const field = this.#all.get(name);
    if (field) field.control.value = value;
  }

  /** Undefined if the field is blank. */
  text(name: string): string | undefined {
    return this.#all.get(name)?.control.value.trim() || undefined;
  }

  /** Input that is not a whole number is returned as text, so that the API can say what is wrong with it. */
  number(name: string): number | string | undefined {
    const text = this.text(name);
    return text && /^-?\d+$/.test(text) ? Number(text) : text;
  }

  json(name: string): unknown {
    const text = this.text(name);
    try {
      return text && parseJson(text);
    } catch (error) {
      return refuse(name, `This is not JSON: ${messageOf(error)}`);
    }
  }

  clear(names: Iterable<string> = this.#all.keys()): void {
    for (const name of names) {
      this.#all.get(name)?.problem.replaceChildren();
      this.#all.get(name)?.control.removeAttribute("aria-invalid");
    }
  }

  /** Shows each problem beside the visible field that it concerns, and returns the problems that match no field. */
  show(problems: readonly Problem[]): Problem[] {
    const shown = [...this.#all].filter(([, { control }]) => !control.closest("[hidden]"));
    return problems.filter(({ field, message }) => {
      const found = shown.find(([name]) => [`${name}.`, `${name}[`].some((start) => `${field}.`.startsWith(start)));
      if (!found) return true;
      const [name, { control, problem }] = found;
      problem.append(h("span", "", field === name ? message : `${field}: ${message}`));
      control.setAttribute("aria-invalid", "true");
      control.closest("details")?.setAttribute("open", "");
      return false;
    });
  }
}

/** A row of radio buttons. A selection is undone if `onChoice` returns false. */
export function choices(
  label: string,
  options: Record<string, string>,
  first: string,
  onChoice: (key: string) => boolean,
) {
  let current = first;
  const inputs = Object.keys(options).map((value) =>
    h("input", { type: "radio", name: label, value, checked: value === first, onchange: () => choose(value) }),
  );
  const choose = (value: string): void => {
    if (onChoice(value)) current = value;
    for (const input of inputs) input.checked = input.value === current;
  };
  const labels = inputs.map((input) => h("label", "", input, options[input.value]));
  return h("div", { class: "choices", role: "radiogroup", "aria-label": label }, labels);
}
