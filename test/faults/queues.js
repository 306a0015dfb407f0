// The queues that the load uses.

/** Node workers read these two. */
export const WORK = "work";
export const FAR_WORK = "far-work";
/** By the runtime of the worker that reads it, which is also the name of its target. */
export const FOREIGN_WORK = { go: "go-work", celery: "celery-work" };

/** No worker reads a ledger, so it keeps what was pushed. There are many, since a cancel reads through its queue. */
export const isLedger = (queue) => /^(far-)?ledger-\d+$/.test(queue);
export const ledgerAt = (offset) => `ledger-${Math.floor(offset / 5000)}`;
export const isWatched = (queue) => /^(far-|go-|celery-)?work$/.test(queue) || isLedger(queue);
