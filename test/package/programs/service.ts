// A service as a NestJS project has them. It is compiled to CommonJS with `declaration`, so the compiler has to be able to
// name every type that a call returns.
import {
  Carillon,
  CarillonError,
  type ContextAfter,
  chain,
  chord,
  defineTasks,
  group,
  task,
  validated,
} from "carillon";
import { dashboardHandler, dashboardPlugin } from "carillon/dashboard";
import { TestApp } from "carillon/testing";
import express, { type Request } from "express";
import { fastify } from "fastify";
import { z } from "zod";
import { remind } from "./remind";

const handlers = {
  charge: validated(z.tuple([z.number()]), ([cents]) => cents * 2),
  mail: ([to]: [string], { previous }: ContextAfter<number>) => `${to} ${previous}`,
};
export const [anywhere, tasks] = [defineTasks(handlers), defineTasks(handlers, { protocol: "node" })];
export const bill = chain(tasks.task("charge", [7]), tasks.task("mail", ["ada"]));
export const shapes = [chain(task("a")), group(task("a")), chord([], task("a")), group(bill), new TestApp()] as const;

export class Service {
  constructor(readonly app: Carillon) {}

  bill() {
    return this.app.send(bill);
  }

  /** Never called. It gives one value of each type that the library returns. */
  async everything() {
    const { app } = this;
    const [range, code] = [{ from: "2020-01-01", to: "2020-01-02" }, "code"];
    return [
      (await this.bill()).code,
      [app.schedule({ run: task("a") }), app.scheduleMany([]), app.apply([], { name: "a" }), app.status()],
      [app.get(code), app.runs(code), app.findRuns(), app.list(), app.changes(), app.waiting()],
      [app.pause(code), app.resume(code), app.trigger(code), app.backfill(code, range), app.stopBackfill(code)],
      [app.cancel(code), app.cancelRun(code, code), app.cancelPrefix(code), app.retry(code), app.retryRuns({})],
      [app.pauseQueue(code), app.resumeQueue(code), app.deadLetters(), app.deadLetters().list()],
      [app.scheduler(), app.worker({}), dashboardHandler(app), dashboardPlugin(app)],
    ] as const;
  }
}

async function main(broker: string): Promise<void> {
  const closed = async (): Promise<Carillon> => {
    await using app = await Carillon.connect({ broker, protocol: "node" });
    await Promise.all([app.scheduler().start(), app.worker({ tasks: tasks.handlers }).start()]);
    express().use("/jobs", dashboardHandler(app, { user: (request: Request) => ({ name: request.path }) }));
    await fastify().register(dashboardPlugin(app), { prefix: "/jobs" });
    const text: string = await app.result((await new Service(app).bill()).code);
    console.log(text, (await remind("ada")).action);
    return app;
  };
  console.log(await (await closed()).result("a").catch((error) => error instanceof CarillonError && error.code));
}

void main(process.argv[2] ?? "");
