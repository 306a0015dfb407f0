// A private RabbitMQ on loopback: Debian's rabbitmq-server, or the program that RABBITMQ_SERVER names.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { connect } from "amqplib";
import { freePort } from "../../dist/local/server-process.js";
import { until } from "./wait.js";

const SERVER = process.env.RABBITMQ_SERVER ?? "/usr/lib/rabbitmq/bin/rabbitmq-server";
const PASSWORD = "rabbit/pass word";

/** Ports below those that the system gives to outgoing connections, so that none is taken during a restart. */
async function freePorts(count) {
  const ports = new Set();
  while (ports.size < count) {
    const port = 21_000 + Math.floor(Math.random() * 9000);
    if ((await freePort(port)) === port) ports.add(port);
  }
  return [...ports];
}

/** `vhosts` exist beside "/". `settings(tlsPort, folder)` gives further lines of rabbitmq.conf. Call `stop` when done. */
export async function startRabbit({ vhosts = [], settings = () => [] } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "carillon-rabbit-"));
  const [port, tlsPort, distPort, epmdPort] = await freePorts(4);
  const names = ["/", ...vhosts];
  const definitions = {
    users: [{ name: "carillon", password: PASSWORD, tags: "" }],
    vhosts: names.map((name) => ({ name })),
    permissions: names.map((vhost) => ({ user: "carillon", vhost, configure: ".*", read: ".*", write: ".*" })),
  };
  const lines = [`listeners.tcp.default = 127.0.0.1:${port}`, `load_definitions = ${folder}/definitions.json`];
  writeFileSync(join(folder, "definitions.json"), JSON.stringify(definitions));
  writeFileSync(join(folder, "rabbitmq.conf"), `${[...lines, ...(await settings(tlsPort, folder))].join("\n")}\n`);
  writeFileSync(join(folder, "plugins"), "[].\n");
  const onLoopback = "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}";
  const env = {
    ...process.env,
    HOME: folder,
    LANG: "C.UTF-8",
    ERL_EPMD_PORT: String(epmdPort),
    RABBITMQ_NODENAME: "rabbit@localhost",
    RABBITMQ_DIST_PORT: String(distPort),
    RABBITMQ_CONFIG_FILE: join(folder, "rabbitmq.conf"),
    RABBITMQ_MNESIA_BASE: join(folder, "data"),
    RABBITMQ_LOG_BASE: join(folder, "log"),
    RABBITMQ_PID_FILE: join(folder, "pid"),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, "plugins"),
    // Without the last three, Erlang spins while it waits, and takes the processor from the tests.
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: `${onLoopback} +sbwt none +sbwtdcpu none +sbwtdio none`,
    RABBITMQ_CTL_ERL_ARGS: onLoopback,
  };
  const epmd = spawn("epmd", ["-address", "127.0.0.1", "-port", String(epmdPort)], { stdio: "ignore" });
  await once(epmd, "spawn");
  const urlOf = (vhost = "/") =>
    `amqp://carillon:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${encodeURIComponent(vhost)}`;
  let server;

  const start = async () => {
    let output = "";
    server = spawn(SERVER, { env, cwd: folder, stdio: ["ignore", "pipe", "pipe"] });
    for (const stream of [server.stdout, server.stderr])
      stream.on("data", (text) => {
        output += text;
      });
    await once(server, "spawn");
    const connection = await until(() => {
      if (server.exitCode !== null) throw new Error(`RabbitMQ ended:\n${output}`);
      return /completed with/.test(output) && connect(urlOf()).catch(() => undefined);
    });
    await connection.close();
  };
  const kill = async () => {
    if (server.exitCode !== null || server.signalCode !== null) return;
    process.kill(Number(readFileSync(env.RABBITMQ_PID_FILE, "utf8")), "SIGKILL");
    await once(server, "exit");
  };
  const control = (...args) => promisify(execFile)(join(dirname(SERVER), "rabbitmqctl"), args, { env });
  await start();
  return {
    port,
    tlsPort,
    urlOf,
    start,
    kill,
    control,
    /** A server that is killed just after a queue was declared may come back without it. This saves no messages. */
    saveDeclarations: () => control("eval", "ok = mnesia:sync_log()."),
    async stop() {
      await kill();
      epmd.kill();
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
