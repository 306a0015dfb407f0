// Patterns that pick a leader's commits out of what it sends to Redis. A commit's first argument is the fence.
const FENCE = String.raw`\d+ [^\r\n ]+:\d+:\w{6}(?:\r\n\$13\r\n|\xad)\d{13}`;

export const COMMIT = new RegExp(FENCE);
/** A commit with no fence, which ends cancelled runs. */
export const CLOSING_COMMIT = /\r\n\$0\r\n\r\n\$13\r\n\d{13}.*"state":"CANCELED"/s;
/** A commit that hands a step over. */
export const HAND_OVER = new RegExp(`${FENCE}[^]*carillon_scheduled_at`);
/** A commit that applies receipts, and removes them from their inbox. */
export const RECEIPTS_COMMIT = new RegExp(String.raw`${FENCE}[^]*\r\n(?:LEFT|RIGHT)\r\n`);
