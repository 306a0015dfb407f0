// How Celery uses Redis through kombu, its messaging library. A queue has one list for each priority step.
import { invalid, quote } from "../../base/errors.js";
import { digest, randomId } from "../../base/ids.js";
import type { RedisLayout } from "../protocol.js";
import { bindingFor } from "./receipts.js";
import { bindingKey, encodeEnvelope, listFor, listsOf } from "./wire.js";

export const CELERY_LAYOUT: RedisLayout = {
  push: "LPUSH",
  oldestEnd: "RIGHT",
  adviceOnSlots: `set celery.key_prefix, and the workers' global_keyprefix, to a hash tag such as "{celery}"`,
  listsOf,
  listOf: (route, { priority = 0 }) => listFor(route, priority),
  bindingFor,

  checkQueue({ queue }) {
    if (/^(?:unacked(?:_index|_mutex)?$|_kombu\.|celery-task(?:set)?-meta-)/.test(queue))
      throw invalid("", `${quote(queue)} is one of Celery's own keys`);
  },

  // kombu splits a binding at the separator, so the list's name must not contain one. Celery's docs set it to a colon.
  receiptListName: ({ separator }, wanted) =>
    separator !== undefined && wanted.includes(separator) ? `carillonreceipts${digest(wanted)}` : wanted,

  revocation({ keyPrefix = "", controlExchange = "celery" }, db, taskIds) {
    const exchange = `${controlExchange}.pidbox`;
    const properties = { delivery_tag: randomId(24), delivery_info: { exchange, routing_key: "" } };
    return {
      // In order: the usual channel, the one of kombu before 5.4 under Sentinel, and the one with fanout_prefix off.
      channels: [`/${db}.`, "/{db}.", ""].map((prefix) => keyPrefix + prefix + exchange),
      message: encodeEnvelope({ method: "revoke", arguments: { task_id: taskIds } }, "", properties),
    };
  },

  readerTrace: (route) => ({
    key: bindingKey(route),
    advice: "start one, or check the queue's name and celery.key_prefix",
  }),

  // A message in another serializer than JSON still has kombu's envelope.
  isOwnMessage: (text) => text.includes('"delivery_tag"'),
};
