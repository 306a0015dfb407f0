// This type is public, so the file imports nothing.

/** A message that a Node worker has given up on. */
export interface DeadLetter {
  id: string;
  at: Date;
  reason: string;
  /** This and `task` are undefined if the message could not be read. */
  taskId: string | undefined;
  task: string | undefined;
  /** The message's last ten attempts, oldest first. */
  failures: { attempt: number; at: Date; error: string }[];
  /** The message's text, as it was on the queue. */
  message: string;
}
