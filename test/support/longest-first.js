// Vitest starts the largest files first, but these take minutes however short they are, and would end a suite alone.
import { BaseSequencer } from "vitest/node";

const LONGEST =
  /[\\/](?:(?:amqp|large|install|upgrade|examples|package)\.slow|(?:celery-)?sqs|celery-rabbitmq|generated-clients)\.test\.ts$/;

export class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => (LONGEST.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).sort((one, other) => rank(one) - rank(other));
  }
}
