// The Python environment with a real Celery, which is set up on first use.
import { execFile } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** Where app.py lies. */
export const APP_FOLDER = fileURLToPath(new URL(".", import.meta.url));
const VENV = fileURLToPath(new URL("../../../.cache/venv", import.meta.url));
/** The Python of another environment runs the suite on another version of Celery. */
export const PYTHON = process.env.CELERY_PYTHON || `${VENV}/bin/python`;

export async function setUpCelery() {
  if (process.env.CELERY_PYTHON) return;
  const [stamp, wanted] = [`${VENV}/requirements.txt`, readFileSync(`${APP_FOLDER}requirements.txt`, "utf8")];
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;
  await promisify(execFile)("python3", ["-m", "venv", "--clear", VENV]);
  await promisify(execFile)(PYTHON, ["-m", "pip", "install", "--quiet", "-r", "requirements.txt"], { cwd: APP_FOLDER });
  writeFileSync(stamp, wanted);
}

/** The variables that app.py is run with. */
export function appVariables(url, profile) {
  return { BROKER: url, PROFILE: profile, C_FORCE_ROOT: "1", PYTHONDONTWRITEBYTECODE: "1", PYTHONUNBUFFERED: "1" };
}

/** The arguments that make Python a worker of app.py. It is at work once it has printed `WORKER_READY`. */
export function workerArguments(concurrency) {
  const alone = ["--without-mingle", "--without-gossip", "--without-heartbeat"];
  return ["-m", "celery", "-A", "app", "worker", "--loglevel=info", `--concurrency=${concurrency}`, ...alone];
}

export const WORKER_READY = /celery@.* ready\./;
