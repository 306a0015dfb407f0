// Supplies what the library needs and some environments lack. Each entry point imports this file first.
//
// The imports have unusual names, because many bundles begin with a banner that declares `createRequire` or `resolve`.
import { createRequire as requireFromFile } from "node:module";
import { resolve as pathInFolder } from "node:path";

// ioredis and other dependencies are CommonJS, and `require` Node's own modules. In an ES module that esbuild has
// bundled, those calls go to the global `require`, and throw if there is none.
if (typeof require === "function") {
  try {
    require("node:os");
  } catch {
    globalThis.require = requireFromFile(pathInFolder("bundle.js"));
  }
}

// `await using` needs this symbol, which Node before 20.5 and the sandbox of Jest 29 lack. The value is Node's own.
(Symbol as { asyncDispose?: symbol }).asyncDispose ??= Symbol.for("nodejs.asyncDispose");
