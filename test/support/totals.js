/** Ends a run with one plain line of totals, for scripts that read the output. */
export default class Totals {
  onTestRunEnd(modules) {
    const count = (state) => modules.reduce((sum, module) => sum + [...module.children.allTests(state)].length, 0);
    console.log(`${count("passed")} passed, ${count("failed")} failed, ${count("skipped")} skipped`);
  }
}
