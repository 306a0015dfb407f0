import "../base/bundled.js";

export { TestApp, type TestOptions } from "./test-app.js";
