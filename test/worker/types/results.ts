// Compiled by ../types.test.ts. Each @ts-expect-error fails the compilation if the line after it is not an error.
import {
  type Carillon,
  type Client,
  type ContextAfter,
  chain,
  chord,
  defineTasks,
  group,
  type Handler,
  type Schedule,
  task,
  validated,
  type Workflow,
} from "carillon";
import { TestApp } from "carillon/testing";
import { z } from "zod";

declare const app: Carillon;
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Found>(
  found: Found,
  ...proof: Same<Found, Expected> extends true ? [] : [never]
) => 0;

const tasks = defineTasks(
  {
    charge: async ([cents]: [number]) => ({ paid: cents }),
    mail: ([to]: [string], { previous }: ContextAfter<{ paid: number }>) => `${to}${previous.paid}`,
    total: (_: [], { previous }: ContextAfter<{ paid: number }[], { rate: number }>) => previous.length,
    log: () => {},
    after: (_: [], { previous }: ContextAfter<null>) => previous,
    loose: (_: [], { previous }) => String(previous.anything),
    checked: validated(z.tuple([z.string()]), ([text], { previous }: ContextAfter<number>) => text.repeat(previous)),
  },
  { protocol: "node" },
);
const [charge, mail, total] = [tasks.task("charge", [7]), tasks.task("mail", ["ada"]), tasks.task("total")];

is<{ paid: number }>()(await app.result((await app.send(charge)).code));
is<string>()(await app.result((await app.send(chain(charge, mail), { in: "1h" })).code));
is<string>()(await app.result((await app.schedule({ every: "1h", run: chain(charge, mail) })).code));
is<number>()(await app.result((await app.send(chord([charge, charge], total))).code));
is<number>()(
  await app.result(
    (
      await app.send(
        chord(
          [1, 2].map(() => charge),
          total,
        ),
      )
    ).code,
  ),
);
is<[string, null]>()(await app.result((await app.send(chain(charge, group(mail, tasks.task("log"))))).code));
is<null>()(await app.result((await app.send(chain(tasks.task("log"), tasks.task("after")))).code));
is<string>()(await app.result((await app.send(chain(group(charge), total, tasks.task("checked", ["a"])))).code));
is<string>()(await app.result((await app.send(chain(charge, chain(mail, tasks.task("loose"))))).code));
const test = new TestApp({ protocol: "node", tasks: tasks.handlers, resources: { rate: 1 } });
is<string>()(await test.result((await test.send(chain(charge, mail))).code));
app.worker({ tasks: tasks.handlers, setup: () => ({ rate: 1 }) });

// @ts-expect-error: the helper itself can fail
is<number>()(await app.result((await app.send(charge)).code));
// @ts-expect-error: nothing comes before it
app.send(mail);
// @ts-expect-error: nor in a schedule
app.schedule({ every: "1h", run: chain(mail, charge) });
// @ts-expect-error: nor before one member
app.send(group(charge, mail));
// @ts-expect-error: a text is not what mail needs
app.send(chain(charge, mail, mail));
// @ts-expect-error: a chord gives a list
app.send(chord([charge], mail));
// @ts-expect-error: a misfit inside another workflow
app.send(group(task("other"), chain(charge, total)));
// @ts-expect-error: validated keeps the type of previous
app.send(chain(charge, tasks.task("checked", ["a"])));
// @ts-expect-error: an immutable task gets no previous
tasks.task("mail", ["ada"], { immutable: true });
// @ts-expect-error: an ignored result is not what the handler returns
tasks.task("charge", [7], { ignoreResult: true });
// @ts-expect-error: the handlers need resources that setup does not give
app.worker({ tasks: tasks.handlers, setup: () => ({ rate: "none" }) });

// Programs that use none of this compile as they did.
declare const workflow: Workflow;
declare const handler: Handler;
const { code } = await app.send(workflow);
is<string>()(code);
is<unknown>()(await app.result(code));
export const inferred: number = await app.result(code);
export const schedule: Schedule = { run: workflow };
export const mock: Pick<Client, "send" | "result"> = {
  send: async () => ({ code: "a", next: undefined }),
  result: async <Result>(code: string) => code as Result,
};
app.send(chain(task("other"), mail));
app.send({ Name: "add", Args: [] });
app.worker({ tasks: { handler } });
