import { hasCode, invalid } from "../base/errors.js";
import { digest, randomId } from "../base/ids.js";
import { HttpProblem } from "./problem.js";
import type { Call } from "./route.js";

interface Note {
  readonly fingerprint: string;
  readonly owner: string;
  readonly reply?: unknown;
}

/**
 * Runs `act` once per Idempotency-Key, and answers a repeated request with the first reply. Pass `code` only if `act`
 * is harmless to repeat under the same code. A repeat that arrives before the first reply then runs `act` too, with the
 * first request's code. Without `code`, such a repeat is refused.
 */
export async function idempotently(
  { app, prefix, header, fingerprint }: Call<unknown>,
  code: string | undefined,
  act: (code: string) => Promise<unknown>,
): Promise<unknown> {
  const [key, owner] = [header("idempotency-key"), code ?? randomId(16)];
  if (key === undefined) return act(owner);
  if (key === "") throw invalid("Idempotency-Key", "must not be empty");
  // A token that is held to a prefix has keys of its own, so it can neither read nor use up those of others.
  const name = `key:${prefix && digest(prefix)}${digest(key)}`;
  const first = JSON.parse(await app.admin.storeIdempotencyNote(name, JSON.stringify({ fingerprint, owner }))) as Note;
  if (first.fingerprint !== fingerprint)
    throw new HttpProblem(422, "KEY_REUSED", "this Idempotency-Key was used for another request");
  if (first.reply) return first.reply;
  if (code === undefined && first.owner !== owner) {
    throw new HttpProblem(
      409,
      "KEY_IN_USE",
      "the first request with this Idempotency-Key has no reply yet, and may have taken effect",
    );
  }
  const reply = await act(first.owner).catch(async (error: unknown) => {
    if (!hasCode(error, "UNAVAILABLE")) await app.admin.deleteIdempotencyNote(name);
    throw error;
  });
  await app.admin.storeIdempotencyNote(name, JSON.stringify({ ...first, reply }), true);
  return reply;
}
