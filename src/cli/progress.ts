const WIDTH = 30;
/** Work that ends sooner than this shows no bar. */
const SHOW_AFTER = 300;

/** A progress bar on standard error, if that is a terminal. */
export function progressBar(label: string): { update(done: number, total: number): void; end(): void } {
  let drawAt = performance.now() + SHOW_AFTER;
  let isDrawn = false;
  return {
    update(done, total) {
      if (!process.stderr.isTTY || performance.now() < drawAt) return;
      const filled = Math.round((WIDTH * done) / total);
      process.stderr.write(`\r${label} [${"#".repeat(filled).padEnd(WIDTH)}] ${done}/${total}`);
      [drawAt, isDrawn] = [performance.now() + 50, true];
    },
    end() {
      if (isDrawn) process.stderr.write("\r\u001b[K");
    },
  };
}
