export const MIB = 1024 * 1024;

export const LIMITS = {
  codeBytes: 256,
  nameBytes: 256,
  specCharacters: 1024,
  argumentBytes: MIB,
  definitionBytes: 16 * MIB,
  /** A message with the results of earlier steps in it, and a Node handler's result. */
  messageBytes: 16 * MIB,
  /** The messages in one listing of a queue or of its dead letters. */
  listingBytes: 16 * MIB,
  /** The results of one run in a reply over HTTP. */
  replyResultBytes: 32 * MIB,
  tasks: 50_000,
  nesting: 32,
  errorCharacters: 16_384,
  attemptsKept: 10,
} as const;

export function sizeText(bytes: number): string {
  return `${bytes / MIB} MiB`;
}
