// Errors as application/problem+json.
import { STATUS_CODES } from "node:http";
import type { FastifyReply } from "fastify";
import { CarillonError, type ErrorCode, messageOf } from "../base/errors.js";
import { sizeText } from "../base/limits.js";
import type { Logger } from "../base/logger.js";

const STATUSES: Partial<Record<ErrorCode, number>> = {
  INVALID_INPUT: 400,
  NOT_FOUND: 404,
  ALREADY_EXISTS: 409,
  RUN_CANCELED: 409,
  DAMAGED: 500,
};

export class HttpProblem extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    detail: string,
  ) {
    super(detail);
  }
}

function problemOf(error: unknown, bodyLimit: number, log: Logger): HttpProblem {
  if (error instanceof HttpProblem) return error;
  if (error instanceof CarillonError) return new HttpProblem(STATUSES[error.code] ?? 503, error.code, error.message);
  const { statusCode = 500 } = error as { statusCode?: number };
  if (statusCode === 413)
    return new HttpProblem(413, "INVALID_INPUT", `the body is larger than the limit of ${sizeText(bodyLimit)}`);
  if (statusCode < 500) return new HttpProblem(statusCode, "INVALID_INPUT", messageOf(error));
  log.error({ error: (error as Error).stack ?? messageOf(error) }, "a request failed");
  return new HttpProblem(500, "INTERNAL", "something went wrong; the server's log has the cause");
}

export function sendProblem(reply: FastifyReply, error: unknown, log: Logger): void {
  const { status, code, message: detail } = problemOf(error, reply.server.initialConfig.bodyLimit ?? 0, log);
  const problems = error instanceof CarillonError && error.problems.length > 0 ? error.problems : undefined;
  if (status === 401) reply.header("www-authenticate", "Bearer");
  reply
    .code(status)
    .type("application/problem+json")
    .send(JSON.stringify({ title: STATUS_CODES[status], status, detail, code, problems }));
}
