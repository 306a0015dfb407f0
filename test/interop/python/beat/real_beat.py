"""Runs an app's real scheduler on a clock of its own.

Arguments: the app's module, the scheduler's class and the instant at which the clock starts. It fills the store and
prints "filled". On SIGUSR1 it starts the scheduler, and prints each entry's next 20 runs and its message.
"""

import importlib
import json
import os
import signal
import sys
from datetime import datetime, timedelta

from celery.utils.imports import symbol_by_name

module = importlib.import_module(sys.argv[1])
app = module.app
clock = START = datetime.fromisoformat(sys.argv[3].replace("Z", "+00:00"))
IS_DJANGO = "django" in sys.argv[2]
# An entry that waits this long has been switched off.
FOR_EVER = 100_000_000


def now():
    return clock.astimezone(app.timezone)


def start_scheduler():
    return symbol_by_name(sys.argv[2])(app, schedule_filename=app.conf.beat_schedule_filename)


def entries_of(scheduler):
    if IS_DJANGO:
        rows = scheduler.Model.objects.exclude(name__in=["solar", "broken"])
        return [scheduler.Entry(row, app=app) for row in rows]
    if hasattr(app, "redbeat_conf"):
        keys = app.redbeat_redis.zrange(app.redbeat_conf.schedule_key, 0, -1)
        return [scheduler.Entry.from_key(key, app=app) for key in keys]
    return [entry for entry in scheduler.schedule.values() if entry.name != "not JSON"]


def runs_of(entry):
    """Does what beat does: asks the entry, and either runs it or sleeps for as long as it says."""
    global clock
    clock, runs = START, []
    for _ in range(100):
        is_due, wait = entry.is_due()
        if is_due:
            runs.append(clock.isoformat(timespec="milliseconds").replace("+00:00", "Z"))
            entry = next(entry)
        elif wait is None or wait == FOR_EVER:
            break
        else:
            clock += timedelta(seconds=wait)
        if len(runs) == 20:
            break
    return runs


def message_of(scheduler, entry):
    """Has beat send the entry, and looks for it on the queues."""
    channel = scheduler.connection.default_channel
    for queue in app.amqp.queues.values():
        queue(channel).declare()
    scheduler.apply_async(entry, producer=scheduler.producer, advance=False)
    for name in app.amqp.queues:
        message = channel.basic_get(name, no_ack=True)
        if message:
            body = message.body if isinstance(message.body, str) else message.body.decode()
            priority = message.properties["priority"] or 0
            return {"queue": name, "task": message.headers["task"], "priority": priority, "body": body}


app.now = now
app.loader.init_worker()
app.finalize()
if IS_DJANGO:
    import django.utils.timezone
    from django_celery_beat.schedulers import ModelEntry
    from django_celery_beat.tzcrontab import TzAwareCrontab

    django.utils.timezone.now = lambda: clock
    ModelEntry._default_now = lambda _: now()
    TzAwareCrontab.nowfunc = lambda schedule: clock.astimezone(schedule.tz)

if hasattr(module, "fill"):
    module.fill()
else:
    start_scheduler().close()
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
print("filled", flush=True)
signal.sigwait([signal.SIGUSR1])

scheduler = start_scheduler()
entries = entries_of(scheduler)
found = {entry.name: {"message": message_of(scheduler, entry), "runs": runs_of(entry)} for entry in entries}
print("\n" + json.dumps(found), flush=True)
os._exit(0)
