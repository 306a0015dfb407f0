// One file to which clients and workers append what they see. A line is written at once, so a kill loses none.
import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { join } from "node:path";

let output;

/** `list` names the list of the history that the entry belongs in. */
export function note(list, entry) {
  output ??= openSync(process.env.FAULTS_JOURNAL, "a");
  writeSync(output, `${JSON.stringify([list, entry])}\n`);
}

/** Returns a function that adds the lines that are new to `history`. */
export function follow({ folder, onEnd }, history) {
  const input = openSync(join(folder, "journal"), "a+");
  onEnd(() => closeSync(input));
  const buffer = Buffer.alloc(1 << 20);
  let position = 0;
  return () => {
    for (;;) {
      const text = buffer.toString("latin1", 0, readSync(input, buffer, 0, buffer.length, position));
      const end = text.lastIndexOf("\n");
      if (end < 0) return;
      position += end + 1;
      for (const line of text.slice(0, end).split("\n")) {
        const [list, entry] = JSON.parse(line);
        history[list].push(entry);
      }
    }
  };
}
