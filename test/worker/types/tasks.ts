// Compiled by ../types.test.ts. Each @ts-expect-error fails the compilation if the line after it is not an error.
import { type Carillon, type Client, chain, defineTasks, type TaskContext, validated } from "carillon";
import { TestApp } from "carillon/testing";
import { z } from "zod";

declare const app: Carillon;
interface Resources {
  pool: { size: number };
}

const tasks = defineTasks({
  add: ([a, b]: [number, number]) => a + b,
  sum: (numbers: number[]) => numbers.length,
  ping: () => "pong",
  mail: ([to]: [to: string, urgent?: boolean], { resources }: TaskContext<Resources>) => to + resources.pool.size,
  charge: validated(z.tuple([z.string(), z.number()]), ([customer, cents]) => customer.repeat(cents)),
});

chain(tasks.task("add", [1, 2], { retries: 1 }), tasks.step("add", [4]), tasks.step("sum"));
chain(tasks.task("ping"), tasks.task("sum", [1, 2, 3]), tasks.task("mail", ["a"]), tasks.task("charge", ["a", 1]));
chain(tasks.step("charge", ["a"]), tasks.step("charge", [1]));

// @ts-expect-error: no such task
tasks.task("ad", [1, 2]);
// @ts-expect-error: nor as a step
tasks.step("ad");
// @ts-expect-error: a wrong type
tasks.task("add", [1, "2"]);
// @ts-expect-error: a wrong type in a step
tasks.step("add", ["2"]);
// @ts-expect-error: too few
tasks.task("add", [1]);
// @ts-expect-error: none at all
tasks.task("add");
// @ts-expect-error: too many
tasks.task("ping", [1]);
// @ts-expect-error: the schema's types count
tasks.task("charge", [1, "a"]);
// @ts-expect-error: and reach the handler
validated(z.tuple([z.string()]), ([text]) => text * 2);

app.worker({ tasks: tasks.handlers, setup: async () => ({ pool: { size: 1 } }), teardown: ({ pool }) => pool.size });
app.worker({ setup: () => ({ db: 1 }), tasks: { look: (_, { resources }) => resources.db.toFixed() } });
// @ts-expect-error: the handlers need resources that setup does not give
app.worker({ tasks: tasks.handlers, setup: () => ({ pool: "none" }) });

export const clients: Client[] = [app, new TestApp({ tasks: tasks.handlers, resources: { pool: { size: 1 } } })];
