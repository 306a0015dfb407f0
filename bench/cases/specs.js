// Six-field cron specs that fire at a given second, and at no other within five minutes of it.
import { ZONE } from "../method.js";

const FIELDS = { day: "numeric", hour: "numeric", minute: "numeric", second: "numeric" };
const clock = new Intl.DateTimeFormat("en-US", { timeZone: ZONE, hourCycle: "h23", ...FIELDS });

function fieldsAt(instant) {
  return Object.fromEntries(clock.formatToParts(instant).map(({ type, value }) => [type, Number(value)]));
}

export function oneSpec(instant) {
  const { second, minute, hour } = fieldsAt(instant);
  return () => `${second} ${minute} ${hour} * * *`;
}

/** Each index below 31,050 adds another minute, hour and day to those of the instant. */
export function differentSpecs(instant) {
  const { second, minute, hour, day } = fieldsAt(instant);
  const pair = (a, b) => `${Math.min(a, b)},${Math.max(a, b)}`;
  return (index) => {
    const minutes = pair(minute, (minute + 5 + (index % 50)) % 60);
    const hours = pair(hour, (hour + 1 + (Math.floor(index / 50) % 23)) % 24);
    const days = pair(day, ((day + Math.floor(index / 1150)) % 28) + 1);
    return `${second} ${minutes} ${hours} ${days} * *`;
  };
}

/** Daily specs for each minute of ten hours, none of which is near. */
export function distantSpecs() {
  const { hour } = fieldsAt(Date.now());
  return (index) => `${index % 60} ${(hour + 6 + (Math.floor(index / 60) % 10)) % 24} * * *`;
}
