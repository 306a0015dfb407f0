// Judges a recorded history against docs/guarantees.md. It is pure, and shares no code with what it judges.
// Every instant is by the machine's clock, which is Redis's: only schedulers are skewed, and they record nothing.

/** How long before its handler starts a worker may have claimed a message. */
const CLAIM_TO_START = 3000;

export const emptyHistory = () => ({
  /** What was to be done with each code, and the calls that did it: `{ code, kind, version, due, from, to }`. */
  plans: [],
  calls: [],
  /** Messages `{ id, code, due, label, version, inputs }`: as pushed, as left on the ledgers, and as handled. */
  pushes: [],
  kept: [],
  handled: [],
  /** `{ worker, from, to }`: when a worker was dead, frozen or cut off. */
  absences: [],
  /** The beginnings and ends of terms, and the commits that wrote. */
  terms: [],
  reigns: [],
  /** `{ code, state }` for runs that should have succeeded and have not. */
  unfinished: [],
  /** `{ kind, victim, from, to }`. They excuse nothing, and are kept for whoever has to explain a violation. */
  faults: [],
});

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

const stepOf = ({ due, label }) => `step ${label} of ${due}`;
const earliest = (entries) => Math.min(...entries.map(({ at }) => at));

/** Which instants have to be handed over, and which may be. */
function expectations({ every, limit }, registrations, seen) {
  const [first, last] = [registrations[0], registrations.at(-1)];
  if (!every) return { required: [last.due], isAllowed: (due) => registrations.some((call) => call.due === due) };
  // The first is the first on the grid after the registration took effect, which was at some time during the call.
  const onGridAfter = (instant) => first.due + Math.max(0, Math.ceil((instant - first.due) / every)) * every;
  const start = Math.min(onGridAfter(first.to + 1), ...seen);
  return {
    required: Array.from({ length: limit }, (_, index) => start + index * every),
    isAllowed: (due) => due >= first.due && (due - first.due) % every === 0 && due < start + limit * every,
  };
}

function checkOccurrences({ plan, registrations, cancel, pushes, kept, handled }, report) {
  const delivered = groupBy([...kept, ...handled], ({ due }) => due);
  const all = groupBy([...pushes, ...kept, ...handled], ({ due }) => due);
  // A cancel takes messages back, so only the pushes tell where such a schedule began.
  const { required, isAllowed } = expectations(plan, registrations, [...(cancel ? all : delivered).keys()]);
  for (const due of cancel ? [] : new Set([...required, ...delivered.keys()])) {
    const missing = plan.steps.find(({ label }) => !delivered.get(due)?.some((message) => message.label === label));
    if (missing) report("lost", `${stepOf({ due, ...missing })} never reached ${missing.queue}`);
  }
  for (const due of (cancel ? all : delivered).keys())
    if (!isAllowed(due) && !(cancel && plan.every)) report("unasked", `an occurrence at ${due}`);
  for (const [due, messages] of delivered) {
    if (new Set(messages.map(({ version }) => version)).size > 1) report("mixed", `${due} has steps of two versions`);
    const change = registrations.find(({ version, to }) => version > messages[0].version && to < due);
    if (change) report("stale", `${due} ran as it stood before a change that returned at ${change.to}`);
  }
  return new Set([...delivered.keys(), ...pushes.map(({ due }) => due)]).size;
}

function checkOnce({ pushes, kept, handled }, absences, report) {
  for (const [step, copies] of groupBy(pushes, (push) => `${stepOf(push)} in reign ${push.reign.id}`))
    if (copies.length > 1) report("doubled", `${step} was pushed at ${copies.map(({ at }) => at)}`);
  for (const [step, copies] of groupBy(kept, stepOf))
    if (copies.length > 1) report("doubled", `${step} is on ${copies[0].queue} ${copies.length} times`);
  let reruns = 0;
  for (const [step, runs] of groupBy(handled, stepOf)) {
    if (runs.length === 1) continue;
    const last = Math.max(...runs.map(({ at }) => at));
    const wasAway = ({ worker, at }) =>
      absences.get(worker)?.some(({ from, to }) => from <= last && to >= at - CLAIM_TO_START);
    const where = runs.map(({ worker, at }) => `${worker} at ${at}`).join(", ");
    if (new Set(runs.map(({ id }) => id)).size > 1) report("doubled", `${step} ran under several ids: ${where}`);
    else if (runs.filter((run) => !wasAway(run)).length > 1) report("rerun", `${step} ran on ${where}`);
    else reruns += runs.length - 1;
  }
  return reruns;
}

function checkOrder({ plan, pushes, kept, handled }, report) {
  const starts = groupBy(handled, stepOf);
  for (const message of [...pushes, ...kept, ...handled]) {
    const { due, label, inputs, at } = message;
    if (at < due) report("early", `${stepOf(message)} was out at ${at}`);
    const expected = plan.steps.find((step) => step.label === label).inputs;
    if (String(inputs) !== String(expected)) report("wrong-input", `${stepOf(message)} was given [${inputs}]`);
    for (const earlier of expected) {
      const before = starts.get(stepOf({ due, label: earlier }));
      if (!before || at < earliest(before)) report("out-of-order", `${stepOf(message)} came before step ${earlier}`);
    }
  }
  // The later steps of different runs may overtake each other. First steps may not.
  for (const [index, { due }] of plan.shape === "task" ? kept.entries() : [])
    if (due < kept[index - 1]?.due) report("out-of-order", `${due} is queued behind ${kept[index - 1].due}`);
}

function checkCancel({ cancel, pushes, kept }, report) {
  if (!cancel) return;
  for (const push of pushes)
    if (push.at > cancel.to) report("after-cancel", `${stepOf(push)} was pushed ${push.at - cancel.to} ms after it`);
  for (const message of kept) report("after-cancel", `${stepOf(message)} is still on ${message.queue}`);
}

function checkTerms(terms, report) {
  for (const entries of groupBy(terms, ({ shard, reign }) => `${shard} ${reign.id}`).values()) {
    let ended = 0;
    // A slot that moves takes its shard to another server, whose lines may be read sooner.
    for (const { kind, shard, term, at } of entries.sort((a, b) => a.at - b.at)) {
      if (kind !== "commit") ended = Math.max(ended, kind === "end" ? term : term - 1);
      else if (term <= ended) report("deposed-commit", `${shard} took a commit of term ${term} at ${at}`);
    }
  }
}

/** Returns `{ violations: [{ kind, text }], occurrences, reruns }`. The reruns are those that a fault allows. */
export function check(history) {
  const result = { violations: [], occurrences: 0, reruns: 0 };
  const reporter = (subject) => (kind, text) => result.violations.push({ kind, text: `${subject}: ${text}` });
  // What a primary writes after its successor has begun is thrown away. A worker that acts on it shows in `handled`.
  const stands = ({ reign, at }) => !history.reigns.some(({ since }) => since > reign.since && since <= at);
  const lists = [history.calls, history.pushes.filter(stands), history.kept, history.handled];
  const byCode = lists.map((list) => groupBy(list, ({ code }) => code));
  const absences = groupBy(history.absences, ({ worker }) => worker);
  for (const plan of history.plans) {
    const report = reporter(plan.code);
    const [calls, pushes, kept, handled] = byCode.map((groups) => groups.get(plan.code) ?? []);
    const refused = calls.find(({ error }) => error);
    if (refused) {
      report("refused", `${refused.kind} failed with ${refused.error}`);
      continue;
    }
    const registrations = calls.filter(({ kind }) => kind === "register");
    const story = { plan, registrations, cancel: calls.find(({ kind }) => kind === "cancel"), pushes, kept, handled };
    result.occurrences += checkOccurrences(story, report);
    result.reruns += checkOnce(story, absences, report);
    checkOrder(story, report);
    checkCancel(story, report);
  }
  checkTerms(history.terms, reporter("terms"));
  for (const { code, state } of history.unfinished) reporter(code)("unfinished", `a run is ${state}`);

  // A change in what Redis is sent must not leave the checks above with nothing to look at.
  const report = reporter("MONITOR");
  for (const kind of ["begin", "commit"])
    if (!history.terms.some((entry) => entry.kind === kind)) report("unobserved", `it showed no ${kind} of a term`);
  const pushed = new Set(history.pushes.map(({ id }) => id));
  const arrived = [...history.kept, ...history.handled];
  const unseen = arrived.filter(({ id }) => !pushed.has(id)).length;
  if (pushed.size === 0 || unseen > arrived.length / 2)
    report("unobserved", `it missed ${unseen} of ${arrived.length} pushes`);
  return result;
}
