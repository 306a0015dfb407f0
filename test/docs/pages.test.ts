// Checks the manual as a whole: its links, its index, and that no example goes unrun.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { QUEUE_KEYS } from "../../src/brokers/redis/keys.js";
import { SHARD_KEYS } from "../../src/store/keys.js";
import { ROOT } from "../support/command.js";
import { PAGES } from "../support/markdown.js";

/** The blocks that examples.slow.test.ts does not pick up by itself, under the test that runs them. */
const RUN_BY = {
  "docs/examples.slow.test.ts": ["README.md sh", "README.md sh"],
  "imports/crontab-page.test.ts": ["docs/crontab.md sh"],
  "interop/celery-import.test.ts": ["docs/celery.md sh"],
  "interop/generated-clients.test.ts": ["docs/http.md sh"],
  "interop/http-snippets.test.ts": ["docs/http.md go", "docs/http.md python"],
  "package/package.slow.test.ts": [
    'docs/dashboard.md js title="express.js"',
    'docs/dashboard.md js title="fastify.js"',
    'docs/install.md js title="handler.js"',
    'docs/install.md js title="reminder.test.cjs"',
    'docs/install.md ts title="remind.ts"',
    "docs/install.md sh",
    'docs/workers.md ts title="billing.ts"',
  ],
};

test("every example is one that a test runs", () => {
  // The tutorial's own test fails on any block that it cannot run.
  const others = PAGES.filter((page) => page !== "docs/tutorial.md").flatMap((page) =>
    [...readFileSync(ROOT + page, "utf8").matchAll(/^( *)(?:```|~~~)(.*)/gm)]
      .filter(([, indent, info], index) => index % 2 === 0 && (indent || !/^(js|console|yaml|text)$/.test(info)))
      .map(([, , info]) => `${page} ${info}`),
  );
  expect(others.sort()).toEqual(Object.values(RUN_BY).flat().sort());
  for (const file of Object.keys(RUN_BY)) expect(readFileSync(`${ROOT}test/${file}`, "utf8")).toContain("markdown.js");
});

test("the README's index has every page", () => {
  const [, index] = readFileSync(`${ROOT}README.md`, "utf8").split("\n## Docs\n");
  expect(PAGES.filter((page) => !index.includes(`](${page})`))).toEqual(["README.md"]);
});

test("links between pages lead somewhere", () => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  for (const page of PAGES) {
    for (const [link, path, anchor] of readFileSync(ROOT + page, "utf8").matchAll(
      /\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g,
    )) {
      const target = readFileSync(path ? join(ROOT, dirname(page), path) : ROOT + page, "utf8");
      if (anchor) expect(anchorsOf(target), `${page}: ${link}`).toContain(anchor);
    }
  }
});

test("every key is in the page on storage", () => {
  const page = readFileSync(`${ROOT}docs/storage.md`, "utf8");
  expect(
    [...Object.values(SHARD_KEYS), ...Object.values(QUEUE_KEYS)].filter((key) => !page.includes(`\`${key}`)),
  ).toEqual([]);
});
