// Answers a container's health check on a Unix socket, which works whatever the command and its HTTP settings are.
import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { createServer } from "node:http";
import { connect } from "node:net";
import { messageOf } from "../base/errors.js";
import type { Serving } from "../http/server.js";

/** A killed process leaves its socket behind. A socket that still answers, or any other file, is left alone. */
async function removeIfDead(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const probe = connect(path);
  await once(probe, "connect").then(
    () => probe.destroy(),
    () => unlink(path),
  );
}

/** Resolves to a function that closes the socket. If the socket cannot be opened, the process works on without it. */
export async function openHealthSocket(path: string, { app, settings, stopping }: Serving): Promise<() => void> {
  const server = createServer(async (_, response) => {
    const isReady = await app.admin.checkReady().then(
      () => !stopping.aborted,
      () => false,
    );
    response.writeHead(isReady ? 200 : 503, { connection: "close" }).end();
  });
  try {
    await removeIfDead(path);
    await once(server.listen(path), "listening");
  } catch (error) {
    settings.logger.warn({ error: messageOf(error) }, "cannot listen on CARILLON_HEALTH_SOCKET");
  }
  return () => {
    server.close();
    server.closeAllConnections();
  };
}
