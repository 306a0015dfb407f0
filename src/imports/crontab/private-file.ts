// Writes a file that only its owner can read.
import { linkSync, lstatSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { hasCode, invalid, messageOf } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";

const PRIVATELY = { mode: 0o600, flag: "wx" };
const CAUSES: Record<string, string> = {
  ENOENT: "its folder does not exist",
  EACCES: "there is no permission to write it",
};

/**
 * Writes a draft and moves it to `path`, so that the file appears whole and private. For a new file, `place` is
 * `linkSync`, which cannot replace a file that has appeared meanwhile.
 */
function writeWhole(path: string, text: string, place: typeof renameSync): void {
  const draft = `${path}.${randomId(8)}`;
  try {
    writeFileSync(draft, text, PRIVATELY);
    place(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Returns false, and changes nothing, if a file with other text is there and `mayReplace` is not set. */
export function writePrivateFile(path: string, text: string, mayReplace: boolean): boolean {
  try {
    const old = lstatSync(path, { throwIfNoEntry: false });
    if (!old) writeWhole(path, text, linkSync);
    else if (!old.isFile()) throw invalid("", "is a folder, a link or a device, and not a plain file");
    else if (mayReplace || readFileSync(path, "utf8") === text) writeWhole(path, text, renameSync);
    else return false;
    return true;
  } catch (error) {
    if (hasCode(error, "INVALID_INPUT")) throw error;
    throw invalid("", `cannot be written: ${CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error)}`);
  }
}
