// Starts a Redis server on loopback.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { CarillonError } from "../base/errors.js";
import type { ServerBinary } from "./server-binary.js";

export const LOOPBACK = "127.0.0.1";

/** `preferred` if nothing listens there, else a port that the system picks. */
export async function freePort(preferred = 0): Promise<number> {
  const server = createServer().listen(preferred, LOOPBACK);
  try {
    await once(server, "listening");
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort();
  }
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/**
 * Resolves when the server accepts connections. The server has its own process group, so that Ctrl-C does not stop it
 * before Carillon has shut down.
 */
export function startServer({ path, environment }: ServerBinary, args: readonly string[]): Promise<ChildProcess> {
  const child = spawn(path, [...args, "--bind", LOOPBACK], {
    env: { ...process.env, ...environment },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  return new Promise((resolve, reject) => {
    let output = "";
    const read = (data: Buffer): void => {
      output = (output + data).slice(-4000);
      if (/Ready to accept connections|Sentinel ID is/i.test(output)) resolve(child);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.on("error", reject);
    child.on("close", () => {
      reject(
        new CarillonError(
          "UNAVAILABLE",
          `the local Redis did not start:\n${output.trim().split("\n").slice(-3).join("\n")}`,
        ),
      );
    });
  });
}
