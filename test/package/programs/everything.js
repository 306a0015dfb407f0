// Uses each part of the library that loads something late, or that once was a file: Lua, rules, zone names, the
// dashboard and the optional AWS SDK.
import { once } from "node:events";
import { createServer } from "node:http";
import { Carillon, chain, nextRuns, task } from "carillon";
import { dashboardHandler } from "carillon/dashboard";
import { TestApp } from "carillon/testing";

async function main(broker) {
  const app = await Carillon.connect({ broker, protocol: "node" });
  const tasks = { double: ([number], { previous = number }) => previous * 2 };
  await Promise.all([app.scheduler().start(), app.worker({ tasks }).start()]);
  const workflow = chain(task("double", [3]), task("double"));
  const test = new TestApp({ protocol: "node", tasks });
  const server = createServer(dashboardHandler(app)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const get = async (path) => (await fetch(`http://127.0.0.1:${server.address().port}${path}`)).text();
  const rule = { rrule: "FREQ=MONTHLY;BYDAY=-1FR", start: "2090-01-01" };
  const found = {
    result: await app.result((await app.send(workflow)).code),
    tested: await test.result((await test.send(workflow)).code),
    rule: nextRuns(rule, { count: 1 }),
    zone: await app.send(workflow, { cron: "@daily", timezone: "Tokyo Standard Time" }).catch(({ message }) => message),
    script: (await get("/dashboard/main.js")).length,
    version: JSON.parse(await get("/openapi.json")).info.version,
  };
  server.close();
  server.closeAllConnections();
  await app.close();
  console.log(JSON.stringify(found));
}

main(process.argv[2]);
