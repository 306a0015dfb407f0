export const MIB = 1024 * 1024;

export const LIMITS = {
  codeBytes: 256,
  nameBytes: 256,
  specCharacters: 1024,
  argumentBytes: MIB,
  definitionBytes: 16 * MIB,
  /** Limits a message, including the earlier steps' results in it. Also limits a Node handler's result. */
  messageBytes: 16 * MIB,
  /** Limits the total size of the messages in one listing of a queue or of its dead letters. */
  listingBytes: 16 * MIB,
  /** Limits the total size of one run's results in an HTTP reply. */
  replyResultBytes: 32 * MIB,
  /** Limits the body of an HTTP target's reply. */
  httpReplyBytes: MIB,
  tasks: 50_000,
  nesting: 32,
  errorCharacters: 16_384,
  attemptsKept: 10,
} as const;

export function sizeText(bytes: number): string {
  return `${bytes / MIB} MiB`;
}
