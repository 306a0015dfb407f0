// A change in what Redis is sent must not leave the other rules with nothing to look at.

export function checkObserved({ terms, unfenced, pushes, kept, handled, receipts, runs, ends }, report) {
  for (const kind of ["begin", "commit"])
    if (!terms.some((entry) => entry.kind === kind)) report("unobserved", `it showed no ${kind} of a term`);
  for (const { id, at } of unfenced) report("unobserved", `it showed no commit for the start of run ${id} at ${at}`);
  // It misses a little whenever Redis restarts.
  const showedMost = (what, seen, expected) => {
    const ids = new Set(seen.map(({ id }) => id));
    const missed = expected.filter(({ id }) => !ids.has(id)).length;
    if (missed > expected.length / 2) report("unobserved", `it missed ${missed} of ${expected.length} ${what}`);
  };
  if (pushes.length === 0) report("unobserved", "it showed no push");
  showedMost("pushes", pushes, [...kept, ...handled]);
  showedMost("receipts", receipts, handled);
  showedMost(
    "ends of runs",
    ends,
    runs.filter(({ finishedAt }) => finishedAt),
  );
}
