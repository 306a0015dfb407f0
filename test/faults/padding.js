// Large values. One is a step's label with padding after it, and the history holds only a few words about it.

const PATTERN = "0123456789abcdefghijklmnopqrstuvwxyz!";

/** The label itself unless a length is given. */
export const padded = (label, length) => (length ? `${label}+`.padEnd(length, PATTERN) : label);

/** `a` for a bare label, and `a+1000000` for one that has been padded to that length and has come through whole. */
export function brief(value) {
  if (typeof value !== "string" || !value.includes("+")) return value;
  const label = value.slice(0, Math.min(value.indexOf("+"), 20));
  return `${label}+${value === padded(label, value.length) ? value.length : "damaged"}`;
}

/** What the history holds of a task's arguments. It has `argument` only if the label came padded. */
export function readArguments([first, version, _fails, ...inputs]) {
  const argument = brief(first);
  const [label] = argument.split("+");
  return { label, ...(argument !== label && { argument }), version, inputs: inputs.map(brief) };
}
