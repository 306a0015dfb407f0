// What cron would take from the machine that it runs on.
import { existsSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { delimiter, join } from "node:path";

export interface Host {
  /** The user who is importing, if the system has a name for them. */
  readonly user: string | undefined;
  /** Each user's home folder, or undefined for a user whose folder does not exist. */
  readonly homes: ReadonlyMap<string, string | undefined>;
  /** Looks in this process's PATH, and in `path`. */
  hasProgram(name: string, path?: string): boolean;
}

/** A system may have no such file, and a container's user may have no name. */
function ifAvailable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export function thisHost(): Host {
  const own = ifAvailable(() => userInfo());
  const accounts = (ifAvailable(() => readFileSync("/etc/passwd", "utf8")) ?? "").split("\n").map((line) => {
    const [username = "", , , , , homedir = ""] = line.split(":");
    return { username, homedir };
  });
  return {
    user: own?.username,
    homes: new Map(
      [...accounts, ...(own ? [own] : [])].map(({ username, homedir }) => [
        username,
        existsSync(homedir) ? homedir : undefined,
      ]),
    ),
    hasProgram: (name, path = "") =>
      [path, process.env.PATH ?? ""]
        .flatMap((list) => list.split(delimiter))
        .some((folder) => folder !== "" && existsSync(join(folder, name))),
  };
}
