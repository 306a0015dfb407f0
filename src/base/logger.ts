/** What Carillon needs of a logger. A pino logger fits, and so does `console`. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

function toStandardError(level: string): Logger["warn"] {
  return (fields, message) => {
    process.stderr.write(`${JSON.stringify({ level, time: new Date(), name: "carillon", ...fields, msg: message })}\n`);
  };
}

/** The library's own logger: warnings and errors, as JSON lines on standard error. */
export const defaultLogger: Logger = {
  debug: () => {},
  info: () => {},
  warn: toStandardError("warn"),
  error: toStandardError("error"),
};

/** Wraps a logger so that an error that it throws cannot break the caller. */
export function safeLogger(logger: Logger): Logger {
  const guard =
    (level: keyof Logger): Logger["warn"] =>
    (fields, message) => {
      try {
        logger[level](fields, message);
      } catch {
        // There is nowhere left to report this.
      }
    };
  return { debug: guard("debug"), info: guard("info"), warn: guard("warn"), error: guard("error") };
}
