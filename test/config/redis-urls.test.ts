// The URLs that users of Vecna, machinery, go-redis, redis-py and kombu have.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readSettings } from "../../src/config/settings.js";
import { Carillon } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { startRedis, temporaryFolder } from "../support/redis.js";
import { recorder } from "../support/wait.js";

const read = (broker, more) => readSettings({ broker, ...more }, "milliseconds");
const at = (...hosts) => hosts.map((text) => ({ host: text.split(":")[0], port: Number(text.split(":")[1]) }));

test.each([
  ["redis://host", { endpoints: at("host:6379"), db: 0 }],
  ["redis://", { endpoints: at("localhost:6379"), db: 0 }],
  ["redis://:7000/1", { endpoints: at("localhost:7000"), db: 1 }],
  ["redis://host//", { endpoints: at("host:6379"), db: 0 }],
  ["redis://secret@host:7000/2", { endpoints: [{ port: 7000 }], db: 2, username: undefined, password: "secret" }],
  ["redis://:s%40cret@host/", { db: 0, username: undefined, password: "s@cret" }],
  [
    "REDIS://ada:p@ss/w:rd%@[::1]:1",
    { endpoints: [{ host: "::1", port: 1 }], username: "ada", password: "p@ss/w:rd%" },
  ],
  ["redis://:wh?y=n;t@host?db=2", { endpoints: at("host:6379"), db: 2, password: "wh?y=n;t" }],
  ["redis://:ab?db=1@host", { endpoints: at("host:6379"), db: 0, password: "ab?db=1" }],
  ["redis://secret@a:1,b:2", { isCluster: true, password: "secret", endpoints: at("a:1", "b:2") }],
  ["redis://host/1?db=2", { db: 2, label: "redis://host:6379/2" }],
  ["redis://host?username=ada&password=p@ss", { endpoints: at("host:6379"), username: "ada", password: "p@ss" }],
  ["redis://ada@host?password=a+b%26c=", { username: "ada", password: "a+b&c=" }],
  ["redis://a:1?dial_timeout=3&addr=b:2&addr=c:3", { isCluster: true, endpoints: at("a:1", "b:2", "c:3") }],
  [
    "redis://watcher:theirs@a:1/3?master_name=main&addr=b&password=its",
    {
      sentinel: { name: "main", username: "watcher", password: "theirs" },
      endpoints: at("a:1", "b:26379"),
      username: undefined,
      password: "its",
      db: 3,
    },
  ],
  ["rediss://host", { tls: { servername: "host", unchecked: undefined } }],
  ["valkeys://host", { label: "rediss://host:6379/0", tls: {} }],
  ["rediss://host?ssl_cert_reqs=required", { tls: { unchecked: undefined } }],
  ["rediss://host?ssl_cert_reqs=CERT_OPTIONAL", { tls: { unchecked: undefined } }],
  ["rediss://host?ssl_cert_reqs=CERT_NONE", { tls: { unchecked: "everything" } }],
  ["rediss://host?skip_verify=true", { tls: { unchecked: "everything" } }],
  ["rediss://host?ssl_check_hostname=False", { tls: { unchecked: "name" } }],
  ["redis://host?ssl_cert_reqs=required", { label: "rediss://host:6379/0", tls: {} }],
  ["redis://host?ssl=true", { label: "rediss://host:6379/0", tls: {} }],
  ["redis+socket:///run/redis.sock", { path: "/run/redis.sock", db: 0 }],
  ["redis+socket://secret@/run/redis.sock:/3", { path: "/run/redis.sock", db: 3, password: "secret" }],
  ["redis+socket:///run/redis.sock?virtual_host=4", { path: "/run/redis.sock", db: 4 }],
  ["unix://ada:hers@/run/redis.sock?db=5", { path: "/run/redis.sock", db: 5, username: "ada", password: "hers" }],
])("%s", (url, expected) => {
  expect(read(url).broker).toMatchObject(expected);
});

test("kombu's list of Sentinels", () => {
  const { broker } = read("sentinel://:p@a:1/2;sentinel://:p@b/2;", { redis: { masterName: "main" } });
  expect(broker).toMatchObject({ endpoints: at("a:1", "b:26379"), db: 2, password: "p", sentinel: { name: "main" } });
});

test("a backend under Sentinels whose primary is not named is passed over, as any other backend is", () => {
  const { backends, ignored } = read("redis://host", { resultBackend: "sentinel://a;sentinel://b" });
  expect([[...backends.values()], ignored]).toEqual([[undefined], ["result_backend (not a Redis URL)"]]);
});

test("the notice does not name what may be the rest of a password", () => {
  expect(read("redis://host?password=a&Secret=b&pool_size=1").ignored).toEqual(["broker?***", "broker?pool_size"]);
});

test("a URL that asks for its certificate to be checked counts for more than tls.verify", () => {
  const more = { tls: { verify: false }, resultBackend: "rediss://other" };
  const { broker, backends } = read("rediss://host?ssl_cert_reqs=required", more);
  expect([broker.tls.unchecked, backends.get("").tls.unchecked]).toEqual([undefined, "everything"]);
});

test.each([
  ["redis://:secret@host?db=two", "other than a database number in its options"],
  ["redis://host?password=se&secret", "other than name=value"],
  ["rediss://:secret@host?ssl_cert_reqs=maybe", "ssl_cert_reqs, which must be required, optional or none"],
  ["rediss://:secret@host?skip_verify=perhaps", "skip_verify, which must be true or false"],
  ["rediss://:secret@host?ssl_ca_certs=missing.pem", "broker.ssl_ca_certs: cannot be read as a file"],
  ["redis://:secret@a;redis://:secret@b", "lists brokers to fail over to"],
  ["sentinel://:secret@a", "set redis.master_name"],
  ["redis://:secret@a,", "has an empty host"],
  ["redis://:secret@", "has no valid host"],
  ["redis://:secret@:6379/0", "has no valid host"],
  ["redis://:secret@a:0", "has no valid host and port"],
])("%s is refused without its password", (url, message) => {
  expect(() => read(url)).toThrow(message);
  expect(() => read(url)).not.toThrow("secret");
});

test("a command does not repeat a password that is in a URL's options", async () => {
  const { stderr } = await carillon(["status", "--brokr=redis://host?password=secret"]).ended;
  expect(stderr).toContain("password=***");
});

test("each form logs in to a real server, and options that mean nothing get one notice", async () => {
  const socketIn = (folder) => join(folder, "redis.sock");
  const { port, folder, redis } = await startRedis((folder) => ["--unixsocket", socketIn(folder)], {
    password: "s@cret",
  });
  await redis.acl(
    "SETUSER",
    "ada",
    "on",
    ">hers",
    "~carillon:*",
    "~vecna_tasks",
    "resetchannels",
    "&carillon:*",
    "+@all",
  );
  const urls = [
    `redis://s@cret@127.0.0.1:${port}/1`,
    `redis://ada:hers@127.0.0.1:${port}/2`,
    `redis+socket://s%40cret@${socketIn(folder)}:/3`,
    `unix://${socketIn(folder)}?db=4&username=ada&password=hers`,
    `redis://127.0.0.1:${port}?db=5&pool_size=9&password=s@cret&socket_timeout=1&pool_size=9`,
  ];
  const logger = recorder();
  for (const [index, broker] of urls.entries()) {
    const app = await Carillon.connect({ broker, logger });
    await app.schedule({ in: "1h", run: { task: "a" } });
    await app.close();
    expect(await redis.info("keyspace")).toContain(`db${index + 1}:`);
  }
  expect(logger.lines).toMatchObject([{ level: "info", keys: ["broker?pool_size", "broker?socket_timeout"] }]);
});

test("a password of its own goes to the broker's server, and to no other", () => {
  const passwordFile = join(temporaryFolder(), "password");
  writeFileSync(passwordFile, "\ufeff secret \r\n \r\n");
  const { broker, lock, backends, remotes } = read("redis://ada@host/0", {
    redis: { passwordFile },
    resultBackend: "redis://host/1",
    lock: "redis://elsewhere",
    targets: { near: { broker: "redis://bob:his@host/2" }, far: { broker: "redis://far", redis: { password: "own" } } },
  });
  for (const { username, password } of [broker, backends.get("")])
    expect([username, password.current()]).toEqual(["ada", " secret "]);
  expect([lock, ...remotes.values()].map(({ password }) => password)).toEqual([undefined, "his", "own"]);
});

test.each([
  ["", "redis.passwordFile: the file is empty"],
  ["user\nsecret\n", "redis.passwordFile: the file must hold the password alone"],
  [undefined, "redis.passwordFile: cannot be read: there is no such file"],
  ["secret", "redis.passwordFile: is given in the broker's URL too", "redis://:other@host"],
])("a password file of %j is refused", (content, message, url = "redis://host") => {
  const passwordFile = join(temporaryFolder(), "password");
  if (content !== undefined) writeFileSync(passwordFile, content);
  expect(() => read(url, { redis: { passwordFile } })).toThrow(message);
});
