export { TestApp, type TestOptions } from "./test-app.js";
