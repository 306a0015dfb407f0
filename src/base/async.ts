// Small tools for loops that sleep, wake and take turns.

import { setMaxListeners } from "node:events";

export const LONGEST_TIMER = 2 ** 31 - 1;

/** A sleep that can be cut short. A ring while nobody sleeps ends the next sleep at once, so none is missed. */
export class Alarm {
  #rung = false;
  #wake: (() => void) | undefined;

  ring(): void {
    this.#rung = true;
    this.#wake?.();
  }

  async sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
    if (!this.#rung && !signal?.aborted && milliseconds > 0) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          signal?.removeEventListener("abort", wake);
          this.#wake = undefined;
          resolve();
        };
        const timer = setTimeout(wake, Math.min(milliseconds, LONGEST_TIMER));
        // Any number of loops and tasks may sleep on one signal.
        if (signal) setMaxListeners(0, signal);
        signal?.addEventListener("abort", wake);
        this.#wake = wake;
      });
    }
    this.#rung = false;
  }
}

/** Resolves after the time, or as soon as the signal is aborted. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Alarm().sleep(milliseconds, signal);
}

/** The pause before try number `failures + 1`: 50 ms, doubling up to a second. */
export function pauseAfter(failures: number): number {
  return Math.min(1000, 25 * 2 ** failures);
}

/** Runs jobs one at a time, in the order in which they were given. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();

  take<T>(job: () => Promise<T>): Promise<T> {
    const result = this.#last.then(job);
    this.#last = result.catch(() => {});
    return result;
  }
}

interface Turn<Wish, Result> {
  /** Undefined once it has begun. */
  wishes: Wish[] | undefined;
  readonly result: Promise<Result>;
}

/** Jobs of one name and owner take turns, and all who ask while one is under way share the next. */
export class SharedTurns<Wish, Result> {
  readonly #latest = new WeakMap<object, Map<string, Turn<Wish, Result>>>();

  /** The job that answers begins after this call. It is that of the first to ask, and is given everybody's wishes. */
  join(owner: object, name: string, wish: Wish, job: (wishes: readonly Wish[]) => Promise<Result>): Promise<Result> {
    const turns = this.#latest.get(owner) ?? new Map<string, Turn<Wish, Result>>();
    const latest = turns.get(name);
    if (latest?.wishes?.push(wish)) return latest.result;
    const wishes = [wish];
    const begin = (): Promise<Result> => {
      turn.wishes = undefined;
      return job(wishes).finally(() => turns.get(name) === turn && turns.delete(name));
    };
    const turn: Turn<Wish, Result> = { wishes, result: (latest?.result ?? Promise.resolve()).then(begin, begin) };
    this.#latest.set(owner, turns.set(name, turn));
    return turn.result;
  }
}
