// A shard takes no commit from a term that has ended.
import { groupBy } from "./common.js";

export function checkTerms({ terms }, report) {
  for (const entries of groupBy(terms, ({ shard, reign }) => `${shard} ${reign.id}`).values()) {
    let ended = 0;
    // A slot that moves takes its shard to another server, whose lines may be read sooner.
    for (const { kind, shard, term, at } of entries.sort((a, b) => a.at - b.at)) {
      if (kind !== "commit") ended = Math.max(ended, kind === "end" ? term : term - 1);
      else if (term <= ended) report("deposed-commit", `${shard} took a commit of term ${term} at ${at}`);
    }
  }
}
