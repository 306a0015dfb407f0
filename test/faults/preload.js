// Loaded into each process under test. It leads the links to Redis through the proxy, and shifts `Date` on request.
import { Socket } from "node:net";

// Sentinels and Cluster nodes name the servers' real ports, so a URL alone could not keep a process behind its proxy.
const ports = JSON.parse(process.env.FAULTS_PORTS ?? "{}");
const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const list = Array.isArray(args[0]) ? args[0] : args;
  if (ports[list[0]?.port]) list[0] = { ...list[0], port: ports[list[0].port] };
  return connect.apply(this, args);
};

let skew = 0;
const trueNow = Date.now;
Date.now = () => trueNow() + skew;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});

process.on("message", (message) => {
  if (message === "rss") process.send(process.memoryUsage.rss());
  else skew = message.skew;
});
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
process.channel.unref();
