// Passwords that can change while Carillon runs: in a file, or from a function.
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { sleep } from "../base/async.js";
import { CarillonError, invalid, messageOf, within } from "../base/errors.js";
import type { PasswordSource } from "../redis/address.js";
import { readTextFile } from "./text-file.js";

const MOST_CHARACTERS = 16_384;
const PATIENCE = 10_000;

function readPasswordFile(path: string): string {
  // An editor or `echo` ends the line. Any other white space may belong to the password.
  const password = readTextFile(path).replace(/\n\s*$/, "");
  if (password === "") throw invalid("", "the file is empty");
  if (password.includes("\n") || password.length > MOST_CHARACTERS)
    throw invalid("", "the file must hold the password alone, on one line");
  return password;
}

export class PasswordFile implements PasswordSource {
  readonly path: string;
  #latest: string;

  /** Throws `INVALID_INPUT` unless the file holds a password now. */
  constructor(
    readonly field: string,
    path: string,
  ) {
    this.path = resolve(path);
    this.#latest = readPasswordFile(this.path);
  }

  current(): string {
    return this.#latest;
  }

  /** It has read the file by the time it returns. If it rejects, the password before stands. */
  async refresh(): Promise<void> {
    // A pipe can be read only once.
    if (statSync(this.path, { throwIfNoEntry: false })?.isFile() !== false)
      this.#latest = within(this.field, () => readPasswordFile(this.path));
  }
}

export class PasswordFunction implements PasswordSource {
  readonly #ask: () => unknown;
  #latest = "";
  #asking: Promise<void> | undefined;

  constructor(
    readonly field: string,
    ask: () => unknown,
  ) {
    this.#ask = ask;
  }

  current(): string {
    return this.#latest;
  }

  refresh(): Promise<void> {
    this.#asking ??= this.#fetch().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  async #fetch(): Promise<void> {
    const answered = new AbortController();
    const giveUp = async (): Promise<never> => {
      await sleep(PATIENCE, answered.signal);
      throw new Error(`it gave no answer within ${PATIENCE / 1000} seconds`);
    };
    let password: unknown;
    try {
      const answer = this.#ask();
      // Text that comes at once is in time for the login that has asked for it.
      password = typeof answer === "string" ? answer : await Promise.race([answer, giveUp()]);
    } catch (error) {
      throw new CarillonError("UNAVAILABLE", `${this.field} failed: ${messageOf(error)}`);
    } finally {
      answered.abort();
    }
    if (typeof password !== "string" || password === "")
      throw invalid(this.field, "must return text that is not empty");
    this.#latest = password;
  }
}
