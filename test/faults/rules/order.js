// A step comes after its instant and after the steps before it, and is given their results unchanged.
import { badAttempts, earliest, groupBy, stepOf } from "./common.js";

/** As padding.js describes a value that is whole. */
const whole = (label, bytes) => (bytes ? `${label}+${bytes}` : label);

export function checkOrder({ plan, steps, pushes, kept, handled }, report) {
  const successful = handled.filter(({ label, attempt }) => attempt > badAttempts(steps.get(label)));
  const starts = groupBy(successful, stepOf);
  for (const message of [...pushes, ...kept, ...handled]) {
    const { due, label, argument = label, inputs, at } = message;
    const step = steps.get(label);
    if (at < due) report("early", `${stepOf(message)} was out at ${at}`);
    const expected = [
      whole(label, step.argumentBytes),
      step.inputs.map((one) => whole(one, steps.get(one).resultBytes)),
    ];
    const given = String([argument, inputs]);
    if (given !== String(expected)) report("wrong-input", `${stepOf(message)} was given [${given.slice(0, 200)}]`);
    for (const earlier of step.inputs) {
      const before = starts.get(stepOf({ due, label: earlier }));
      if (!before || at < earliest(before)) report("out-of-order", `${stepOf(message)} came before step ${earlier}`);
    }
  }
  // The later steps of different runs may overtake each other. First steps may not.
  for (const [index, { due }] of plan.shape === "task" ? kept.entries() : [])
    if (due < kept[index - 1]?.due) report("out-of-order", `${due} is queued behind ${kept[index - 1].due}`);
}
