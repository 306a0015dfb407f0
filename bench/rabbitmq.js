// The rate at which due tasks reach a RabbitMQ queue that no worker reads, beside a bare amqplib loop with confirms.
// Usage: npm run build && node bench/rabbitmq.js [tasks] [runs]
import { connect } from "amqplib";
import { Carillon, task } from "../dist/index.js";
import { startRabbit } from "../test/support/rabbitmq.js";
import { now, sleepUntil, until } from "./pacing.js";
import { startRedis } from "./redis.js";

const [count = 50_000, runs = 3] = process.argv.slice(2).map(Number);
const QUEUE = "celery";
/** As many as Carillon sends before it waits for their confirmations. */
const PAGE = 250;

const rabbit = await startRabbit();
const connection = await connect(rabbit.urlOf(), { noDelay: true });
const channel = await connection.createConfirmChannel();
const depth = async () => (await channel.checkQueue(QUEUE)).messageCount;

/** Resolves to the rate, and to one of the messages. */
async function withCarillon() {
  const redis = await startRedis({ hasAppendOnlyFile: false });
  const logger = { ...console, debug() {}, info() {}, warn() {} };
  const app = await Carillon.connect({ store: redis.url, broker: rabbit.urlOf(), protocol: "celery", logger });
  const at = new Date(now() + 2000 + count / 10);
  await app.scheduleMany(Array.from({ length: count }, (_, index) => ({ at, run: task("add", [index]) })));
  await app.scheduler().start();
  if (now() > at) throw new Error("registering took longer than the time that was left for it");
  await sleepUntil(at.getTime());
  await until(async () => (await depth()) >= count, 20);
  // A queue counts a message before it confirms it, and the stop waits for the last confirmations.
  await app.close();
  const rate = (count / (now() - at)) * 1000;
  await redis.stop();
  if ((await depth()) !== count) throw new Error(`${await depth()} messages arrived, and not ${count}`);
  return { rate, sample: await channel.get(QUEUE, { noAck: true }) };
}

async function bare({ content, properties }) {
  const began = now();
  for (let index = 1; index <= count; index++) {
    channel.sendToQueue(QUEUE, content, { ...properties, mandatory: true });
    if (index % PAGE === 0 || index === count) await channel.waitForConfirms();
  }
  return (count / (now() - began)) * 1000;
}

async function onEmptyQueue(measure) {
  await channel.deleteQueue(QUEUE);
  await channel.assertQueue(QUEUE);
  return measure();
}

try {
  for (let run = 1; run <= runs; run++) {
    const { rate, sample } = await onEmptyQueue(withCarillon);
    const floor = await onEmptyQueue(() => bare(sample));
    console.log(`Carillon ${rate.toFixed()}/s, amqplib ${floor.toFixed()}/s: ${(rate / floor).toFixed(2)}×`);
  }
} finally {
  await connection.close();
  await rabbit.stop();
}
