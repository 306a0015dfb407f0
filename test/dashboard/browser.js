// Opens the built dashboard in Chromium, which has to be on PATH.
import { existsSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { arithmetic, world } from "../support/world.js";

const FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"];
let browser;

/** Keeps a browser open for the tests of the file that calls this. */
export function useBrowser() {
  beforeAll(async () => {
    const executablePath = process.env.PATH.split(delimiter)
      .map((folder) => join(folder, "chromium"))
      .find(existsSync);
    if (!executablePath) throw new Error("these tests need `chromium` on PATH");
    browser = await chromium.launch({ executablePath, args: FLAGS });
  });
  afterAll(() => browser?.close());
}

/** A server, a worker and a tab. */
export async function dashboard({ env, settings = {}, refusals = [], tasks = arithmetic } = {}) {
  const { app, redis, url: broker } = await world({ lead: false, tasks });
  const file = join(temporaryFolder(), "config.yml");
  writeFileSync(file, JSON.stringify(settings));
  const server = carillon(["serve", "--port", "0", "--broker", broker, "--config", file], { env });
  const [, origin] = await server.says(/"url":"(http:[^"]+)"/);
  return { app, redis, ...(await tabAt(origin, refusals)) };
}

/** A tab for the dashboard at `origin`. The test fails if the tab reports an error or calls another origin. */
export async function tabAt(origin, refusals = []) {
  const page = await browser.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("request", (request) => request.url().startsWith(`${origin}/`) || faults.push(request.url()));
  page.on("console", (message) => {
    // The browser itself logs every refusal, even one that the page expects.
    const isExpected = refusals.some((status) => message.text().includes(`responded with a status of ${status}`));
    if (message.type() === "error" && !isExpected) faults.push(message.text());
  });
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  const button = (name, within = page) => within.getByRole("button", { name, exact: true });
  return {
    page,
    origin,
    newPage: () => browser.newPage(),
    button,
    visit: (route) => page.goto(`${origin}/#/${route}`),
    answer: (name) => button(name, page.getByRole("dialog")).click(),
    field: (label) => page.getByLabel(label, { exact: true }),
    follow: (name) => page.getByRole("link", { name, exact: true }).first().click(),
    sees: (text, within = "main") => page.locator(within).getByText(text).first().waitFor(),
  };
}
