// Lets the package run in an ES module that esbuild has bundled. Each entry point imports this file first.
//
// ioredis and other dependencies are CommonJS, and `require` Node's own modules. In such a bundle, esbuild hands those
// calls to the global `require`, and throws if there is none. Anywhere else, this file changes nothing.
import { createRequire } from "node:module";
import { resolve } from "node:path";

if (typeof require === "function") {
  try {
    require("node:os");
  } catch {
    globalThis.require = createRequire(resolve("bundle.js"));
  }
}
