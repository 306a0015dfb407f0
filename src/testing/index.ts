import "../base/polyfills.js";

export { TestApp, type TestOptions } from "./test-app.js";
