// Reads a script's flags. A wrong one ends it with the usage and status 2.
import { parseArgs } from "node:util";

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

export function wholeNumber(least) {
  return (text) => {
    if (!/^\d{1,10}$/.test(text) || Number(text) < least) throw new Error(`must be a whole number from ${least}`);
    return Number(text);
  };
}

export function duration(text) {
  const [, number, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h)$/.exec(text) ?? [];
  if (!(number > 0)) throw new Error("must be a duration, such as 500ms, 90s or 5m");
  return Math.ceil(number * UNITS[unit]);
}

export function oneOf(names) {
  return (text) => {
    if (!names.includes(text)) throw new Error(`must be one of ${names.join(", ")}`);
    return text;
  };
}

/** `readers` has a function for each flag that takes a value, and `Boolean` for each that does not. */
export function readFlags(usage, readers) {
  const options = Object.entries({ ...readers, help: Boolean }).map(([name, read]) => [
    name,
    { type: read === Boolean ? "boolean" : "string" },
  ]);
  let flag;
  try {
    const { values } = parseArgs({ options: Object.fromEntries(options) });
    if (values.help) {
      console.log(usage);
      process.exit(0);
    }
    for (flag of Object.keys(values)) values[flag] = readers[flag](values[flag]);
    return values;
  } catch (error) {
    console.error(`${flag ? `--${flag} ` : ""}${error.message}\n\n${usage}`);
    process.exit(2);
  }
}
