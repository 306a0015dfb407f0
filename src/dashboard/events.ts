// Follows the server's event stream. EventSource cannot send a token, so this reads it with fetch.
import { open } from "./api.js";
import type { Change } from "./types.js";

interface Listener {
  onChange(change: Change): void;
  onConnection(isLive: boolean): void;
}

async function read(signal: AbortSignal, listener: Listener): Promise<void> {
  const response = await open("GET", "events", undefined, signal);
  const reader = (response.body as NonNullable<Response["body"]>).pipeThrough(new TextDecoderStream()).getReader();
  listener.onConnection(true);
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("data:")) listener.onChange(JSON.parse(line.slice(5)));
  }
}

async function keepReading(signal: AbortSignal, listener: Listener): Promise<void> {
  while (!signal.aborted) {
    await read(signal, listener).catch(() => {});
    if (signal.aborted) return;
    listener.onConnection(false);
    await new Promise((resolve) => setTimeout(resolve, 2000 + Math.random() * 2000));
  }
}

/** A hidden tab closes its stream, because a browser opens only six connections to one server. */
export function followEvents(listener: Listener): void {
  let current: AbortController | undefined;
  const adjust = (): void => {
    current?.abort();
    if (document.hidden) return;
    current = new AbortController();
    void keepReading(current.signal, listener);
  };
  document.addEventListener("visibilitychange", adjust);
  adjust();
}
