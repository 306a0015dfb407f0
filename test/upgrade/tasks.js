// The tasks that the workers of both releases run, and the ledger of every call of them.

export function ledgeredTasks() {
  const calls = [];
  const state = { isBroken: true };
  const handlers = {
    one: () => 1,
    two: () => 2,
    three: () => 3,
    large: () => "x".repeat(100_000),
    broken() {
      if (state.isBroken) throw new Error("it is broken");
      return "mended";
    },
    flaky({ attempt }) {
      if (attempt === 1) throw new Error("not this time");
      return attempt;
    },
    slow: () => gate.then(() => "at last"),
  };
  let release;
  const gate = new Promise((resolve) => {
    release = resolve;
  });
  const noted = (name, handler) => (_, context) => {
    calls.push({ name, code: context.code, scheduledAt: Number(context.scheduledAt) });
    return handler(context);
  };
  return {
    tasks: Object.fromEntries(Object.entries(handlers).map(([name, handler]) => [name, noted(name, handler)])),
    calls,
    /** The names of the tasks that have been called for the code, sorted. */
    callsOf: (code) =>
      calls
        .filter((call) => call.code === code)
        .map(({ name }) => name)
        .sort(),
    mend() {
      state.isBroken = false;
    },
    /** Lets `slow` end. */
    release,
  };
}
