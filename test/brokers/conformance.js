// What every broker has to do, and what it has to do for each ability that it says it has. src/brokers/broker.ts is
// the contract. A broker's own test file calls `conformance` with a way to start one.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { isBrokerRefusal } from "../../src/brokers/broker.js";
import { brokerKindOf, destinationOf } from "../../src/brokers/index.js";
import { protocolOf } from "../../src/protocols/index.js";
import { newRunId, taskIdOf, tokenText } from "../../src/protocols/tokens.js";
import { standsStill } from "../../src/store/queues/attendance.js";
import { range, recorder, until } from "../support/wait.js";

const ABILITIES = ["commitAccess", "withdrawal", "revoke", "queues", "nodeWorkers", "parkedTasks", "sendsOnce"];

/** Adds to a started broker the means to make messages and shipments for it. */
function equip(started) {
  const { broker, route } = started;
  const [kind, protocol] = [brokerKindOf(route), protocolOf(route.protocol)];
  const replyTo = kind.replyTo(route, "carillon:{test}:receipts", 0);
  const inbox = { family: protocol.family, address: kind.inboxAt(route, replyTo), remote: route.remote };
  const destination = destinationOf(route, {});
  const made = [];
  let lastId = 0;

  /** An attempt, with its message. */
  const attempt = ({ runId = newRunId(Date.now()), index = 0, number = 1, args = [] } = {}) => {
    const task = { task: "add", ...protocol.readPayload({ args }) };
    const token = { runId, step: index, attempt: number };
    const message = protocol.encode({ task, route, token, code: "a code", scheduledAt: 0, receipts: replyTo });
    made.push(tokenText(token));
    return { runId, attempt: number, step: { index, task, target: "", route, protocol }, message, token };
  };
  const shipment = (attempts) => {
    const entries = attempts.map(({ message }) => ({ id: `1-${++lastId}`, epoch: "first", message }));
    return { outbox: "an outbox", route, destination, replyTo, entries };
  };
  const send = (attempts) => broker.send(shipment(attempts));
  /** Leaves the items as they are, unless the broker says that it keeps no order. */
  const inOrder = (items, rank) =>
    started.isUnordered ? items.toSorted((one, other) => rank(one) - rank(other)) : items;
  /** The tokens of all that was on the queue. The last message shows that nothing else is still on its way. */
  const takeAll = async () => {
    const [last, tokens] = [attempt(), []];
    await send([last]);
    for (;;) {
      const { token } = protocol.readDelivery(await until(() => started.take(destination)), route);
      if (token.runId !== last.runId) tokens.push(token);
      else return inOrder(tokens, (one) => made.indexOf(tokenText(one)));
    }
  };
  const openInbox = () => {
    const reader = broker.openInbox(inbox);
    onTestFinished(() => reader.close());
    return reader;
  };
  return { ...started, protocol, replyTo, inbox, destination, attempt, shipment, send, takeAll, inOrder, openInbox };
}

const tokensOf = (attempts) => attempts.map(({ token }) => token);
const placesOf = (places, attempts) => attempts.map((attempt) => places.get(attempt));

function basics(start, abilities) {
  test("it has the abilities that it is said to have, and finds nothing wrong with an unused queue", async () => {
    const { broker, route, destination } = await start();
    await broker.connect();
    expect(ABILITIES.filter((name) => broker[name])).toEqual(ABILITIES.filter((name) => abilities.includes(name)));
    expect([broker.isDown, await broker.findObstacles([destination])]).toEqual([false, [undefined]]);
    expect((await broker.examine(route)).filter(([level]) => level === "failure")).toEqual([]);
  });

  test("workers get every message once, in order if it keeps one, with its values unchanged", async () => {
    const { route, protocol, destination, attempt, send, take, takeAll, isSlow } = await start();
    const args = ['é😀"\r\n\u0000', "x".repeat(100_000)];
    await send([attempt({ args })]);
    expect(protocol.readDelivery(await until(() => take(destination)), route).args).toEqual(args);

    const attempts = range(isSlow ? 60 : 300).map(() => attempt());
    for (const part of [attempts.slice(0, -50), [], attempts.slice(-50)]) await send(part);
    expect(await takeAll()).toEqual(tokensOf(attempts));
  });

  test("a receipt stays in the inbox until it is acknowledged, and a repeated acknowledgement takes no other", async () => {
    const { replyTo, report, inOrder, openInbox } = await start();
    const first = openInbox();
    expect([(await first.read()).texts, await first.wait()]).toEqual([[], false]);
    const arrival = until(() => first.wait());
    for (const text of ["a", "b", "c"]) await report(replyTo, text);
    await arrival;
    await until(async () => (await first.read()).texts.length === 3);
    // As when a leader dies before its commit.
    first.close();

    const second = openInbox();
    await until(async () => (await second.read()).texts.length === 3);
    const read = await second.read();
    expect([read.length, inOrder(read.texts, (text) => text.charCodeAt(0))]).toEqual([3, ["a", "b", "c"]]);
    await second.acknowledge(read, 2);
    await second.acknowledge(read, 2);
    expect(await second.read()).toEqual({ removed: read.removed + 2, length: 1, texts: [read.texts[2]] });
  });

  test("a reading of the inbox is bounded in bytes, and the readings together miss nothing", async () => {
    const { replyTo, report, inOrder, openInbox, repeatsHeldReceipts } = await start();
    const [reader, sent, got] = [openInbox(), range(60).map((n) => `${n}`.padEnd(200_000)), []];
    for (const text of sent) await report(replyTo, text);
    while (got.length < sent.length) {
      await reader.wait();
      const read = await reader.read();
      expect(read.texts.join("").length).toBeLessThan(4 * 1024 * 1024);
      for (const text of read.texts) if (!(repeatsHeldReceipts && got.includes(text))) got.push(text);
      await reader.acknowledge(read, read.texts.length);
    }
    expect(inOrder(got.map(Number), Number)).toEqual(range(60));
  });

  test("a destination that cannot take messages refuses them and says why, and takes them once it is mended", async () => {
    const { broker, destination, attempt, shipment, obstruct, takeAll } = await start();
    const mend = await obstruct(destination);
    const one = attempt();
    const refused = shipment([one]);
    expect(isBrokerRefusal(await broker.send(refused).catch((error) => error))).toBe(true);
    expect(await broker.findObstacles([destination])).toEqual([expect.stringMatching(/\w/)]);
    await mend();
    expect(await broker.findObstacles([destination])).toEqual([undefined]);
    await broker.send(refused);
    expect(await takeAll()).toEqual([one.token]);
  });

  test("while it is down it says so and rejects as unavailable, and it comes back unaided with all that it confirmed", async () => {
    const { broker, destination, attempt, shipment, send, stop, takeAll, hasNoConnection } = await start();
    const [before, during] = [attempt(), attempt()];
    await send([before]);
    const restart = await stop();
    // A broker without a standing connection learns of it only at its next call.
    if (hasNoConnection) await broker.findObstacles([destination]).catch(() => {});
    await until(() => broker.isDown);
    const held = shipment([during]);
    await expect(broker.send(held)).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await restart();
    await vi.waitFor(() => broker.send(held), { timeout: 100_000 });
    expect([broker.isDown, await takeAll()]).toEqual([false, tokensOf([before, during])]);
  });
}

const BY_ABILITY = {
  sendsOnce(start) {
    test("a shipment that is repeated, overlaps another or races itself is delivered once", async () => {
      const { broker, attempt, shipment, takeAll } = await start();
      const attempts = range(4).map(() => attempt());
      const whole = shipment(attempts);
      await broker.send({ ...whole, entries: whole.entries.slice(0, 2) });
      await Promise.all([broker.send(whole), broker.send(whole)]);
      // After a failover of the store, the same id may stand for another message.
      const later = attempt();
      await broker.send({ ...whole, entries: [{ id: "1-1", epoch: "second", message: later.message }] });
      expect(await takeAll()).toEqual(tokensOf([...attempts, later]));
    });
  },

  withdrawal(start) {
    test("it takes back the marked messages and no others, and says the same when asked again", async () => {
      const { broker, route, destination, attempt, send, take, takeAll } = await start();
      const { withdrawal } = broker;
      expect(broker.sendsOnce, "a broker that takes messages back has to send each only once").toBe(true);
      const [taken, waiting, other] = [attempt(), attempt(), attempt()];
      const [first, retry] = [1, 2].map((number) => attempt({ runId: other.runId, index: 1, number }));
      await send([taken, other, first, waiting, retry]);
      await until(() => take(destination));
      await withdrawal.markRuns(route, [taken.runId, waiting.runId]);
      await withdrawal.markAttempts([first]);
      const asked = [taken, waiting, first];
      for (const _ of range(2))
        expect(placesOf(await withdrawal.takeBack(asked), asked)).toEqual(["held", "taken back", "taken back"]);
      expect(await takeAll()).toEqual(tokensOf([other, retry]));
    });

    test("a marked message is dropped on its way in, also where the destination refuses messages", async () => {
      const { broker, route, destination, attempt, shipment, send, obstruct, takeAll } = await start();
      const { withdrawal } = broker;
      const [late, stuck, kept] = [attempt(), attempt(), attempt()];
      await withdrawal.markRuns(route, [late.runId, stuck.runId]);
      await send([late]);
      const mend = await obstruct(destination);
      const refused = shipment([stuck, kept]);
      expect(await withdrawal.dropMarked(refused)).toEqual([refused.entries[0].id]);
      await mend();
      await broker.send({ ...refused, entries: refused.entries.slice(1) });
      expect(placesOf(await withdrawal.takeBack([late, stuck]), [late, stuck])).toEqual(["taken back", "taken back"]);
      expect(await takeAll()).toEqual([kept.token]);
    });

    test("a marked message that a worker gives back is found", async () => {
      const { broker, destination, attempt, send, take, giveBack, takeAll } = await start();
      const { withdrawal } = broker;
      const attempts = [attempt(), attempt()];
      await send(attempts);
      const held = [await until(() => take(destination)), await until(() => take(destination))];
      await withdrawal.markAttempts(attempts);
      await withdrawal.keepMarks(attempts, true);
      await giveBack(destination, held[0]);
      await withdrawal.sweepFront(attempts[0]);
      expect(await takeAll()).toEqual([]);
      await giveBack(destination, held[1]);
      expect(placesOf(await withdrawal.intercept(attempts, attempts.slice(1)), attempts)).toEqual([
        "taken back",
        "taken back",
      ]);
      expect(await takeAll()).toEqual([]);
    });
  },

  revoke(start) {
    test("workers that can be told to drop a task hear of its id", async () => {
      const { broker, attempt, listenForRevokes } = await start();
      const heard = await listenForRevokes();
      const one = attempt();
      await broker.revoke([]);
      await broker.revoke([one]);
      expect(await heard()).toEqual(heard.isDeaf ? [] : [taskIdOf(one.runId, 0)]);
    });
  },

  queues(start) {
    test("it counts and shows what waits, in the workers' order, and takes nothing", async () => {
      const { broker, route, protocol, attempt, send, takeAll } = await start();
      const attempts = range(5).map(() => attempt());
      expect(await broker.queues.count(route)).toBe(0);
      await send(attempts);
      expect(await broker.queues.count(route)).toBe(5);
      const looks = [await broker.queues.look(route), await broker.queues.look(route)];
      expect([looks[0].depth, standsStill(...looks)]).toEqual([5, true]);
      if (broker.queues.peek) {
        const { depth, messages } = await broker.queues.peek(route, 3);
        const tokens = messages.map((text) => protocol.readDelivery(text, route).token);
        expect([depth, tokens]).toEqual([5, tokensOf(attempts.slice(0, 3))]);
      }
      expect(await takeAll()).toEqual(tokensOf(attempts));
      expect(standsStill(looks[0], await broker.queues.look(route))).toBe(false);
    });
  },

  nodeWorkers(start) {
    test("a Node worker holds what it has claimed until it settles it or leaves", async () => {
      const { broker, route, attempt, send, takeAll } = await start();
      const { nodeWorkers } = broker;
      const attempts = range(3).map(() => attempt());
      const consumer = nodeWorkers.consume(route, { name: "one", lease: 60_000 });
      onTestFinished(() => consumer.stopAwaiting());
      await consumer.heartbeat(0);
      const arrival = new Promise((resolve) => consumer.awaitArrival(resolve));
      await send(attempts);
      await arrival;

      const { claimed, left } = await consumer.claim(2);
      expect([claimed.map(({ text }) => text), left]).toEqual([attempts.slice(0, 2).map(({ message }) => message), 1]);
      const held = [];
      for await (const { worker, tokens } of nodeWorkers.holdings(route))
        held.push(...tokens.map((one) => [worker, one]));
      expect(held.sort()).toEqual(
        attempts
          .slice(0, 2)
          .map(({ token }) => ["one", tokenText(token)])
          .sort(),
      );

      const settlement = { ticket: claimed[0].ticket, fate: "done", deadLetter: { reason: "a test" } };
      expect([await consumer.settle(settlement), await consumer.settle(settlement)]).toEqual(["settled", "gone"]);
      expect(await nodeWorkers.describe(route)).toMatchObject({ dead: 1, workers: [{ name: "one", held: 1 }] });
      expect(await nodeWorkers.deadLetters(route).list(10)).toMatchObject([
        { reason: "a test", message: attempts[0].message },
      ]);
      await consumer.leave();
      expect(await nodeWorkers.deadLetters(route).remove(undefined, "retry")).toBe(1);
      expect(await takeAll()).toEqual(tokensOf([attempts[1], attempts[2], attempts[0]]));
    });
  },

  parkedTasks(start) {
    test("it counts what workers have parked, removes it by code, and moves the rest when it is due", async () => {
      const { broker, route, park, take } = await start();
      const { parkedTasks } = broker;
      await park({ id: "1", name: "add", code: "unwanted", queue: route.queue });
      await park({ id: "2", name: "add", code: "wanted", queue: route.queue });
      expect(await parkedTasks.count(Date.now())).toEqual({ overdue: 2, periodic: 0 });
      expect((await parkedTasks.cancel(["unwanted"])).tasks).toEqual([{ code: "unwanted", id: "1", name: "add" }]);
      const over = new AbortController();
      const promoting = parkedTasks.keepPromoting(route.queue, over.signal, recorder());
      expect(await until(() => take(route.queue))).toContain('"wanted"');
      over.abort();
      await promoting;
      expect([await take(route.queue), await parkedTasks.count(Date.now())]).toEqual([
        null,
        { overdue: 0, periodic: 0 },
      ]);
    });
  },

  commitAccess(start) {
    test("what the commit is told of its lists is what workers do with them", async () => {
      const { broker, route, inbox, replyTo, destination, attempt, report, storeRedis, hasSlots, takeAll } =
        await start();
      await broker.connect();
      const [attempts, command] = [[attempt(), attempt()], broker.commitAccess.pushCommand(route)];
      expect(command === undefined).toBe(hasSlots);
      if (command) {
        for (const { message } of attempts) await storeRedis.call(command, destination, message);
        expect(await takeAll()).toEqual(tokensOf(attempts));
      }
      for (const text of ["older", "newer"]) await report(replyTo, text);
      const end = broker.commitAccess.oldestEnd(inbox, inbox.address);
      expect(await storeRedis.lindex(inbox.address, end === "LEFT" ? 0 : -1)).toBe("older");
    });
  },
};

/**
 * `start(protocol)` starts a broker for the current test. It resolves to `{ broker, route }`, and to these functions, which
 * play the workers and the operator without going through Carillon's code:
 * - `take(destination)`: removes the next message as a worker would, and gives it, or null if there is none.
 * - `report(replyTo, text)`: sends a receipt as a worker would.
 * - `obstruct(destination)`: makes it refuse messages, and resolves to a function that mends it.
 * - `stop()`: kills the broker, and resolves to a function that starts it again.
 * - `isUnordered` and `hasNoConnection` are true for a broker that keeps no order, or no standing connection.
 * - `isSlow` is true for a simulator, which gets fewer messages.
 * - For `withdrawal`, `giveBack(destination, message)`: puts a message back at the front, as a worker that stops does.
 * - For `revoke`, `listenForRevokes()`: resolves to a function that gives the task ids that a worker has been told to drop.
 *   That function has `isDeaf` if the protocol's workers cannot be told.
 * - For `parkedTasks`, `park({ id, name, code, queue })`: parks a task that is due, as a producer would.
 * - For `commitAccess`, `storeRedis` is a client of the store's Redis, and `hasSlots` says whether that has slots.
 */
export function conformance(name, { protocols, abilities, start }) {
  describe.each(protocols)(`${name}, on %s`, (protocol) => {
    const startEquipped = async () => equip(await start(protocol));
    basics(startEquipped, abilities);
    for (const ability of abilities) BY_ABILITY[ability](startEquipped);
  });
}
