"""An app whose entries are all in `beat_schedule`, and which is noisy while it is imported."""

import datetime
import decimal
import os
import uuid
from datetime import timedelta

from celery import Celery
from celery.beat import BeatLazyFunc
from celery.schedules import crontab
from kombu import Exchange, Queue

print("schedules: [ not YAML", end="")
os.system("echo from a child process")

app = Celery("plain", broker="memory://")
topics = Exchange("topics", type="topic")
app.conf.update(
    timezone="Europe/Berlin",
    task_default_queue="usual",
    task_queues=[Queue("usual", routing_key="usual"), Queue("feeds", topics, routing_key="feed.#")],
    task_routes={
        "reports.*": {"queue": "reports", "priority": 6},
        "feed": {"exchange": "topics", "routing_key": "feed.import.all"},
    },
)


@app.task(name="work")
def work(*args, **kwargs):
    pass


@app.task(name="reports.own_queue", queue="own", ignore_result=True)
def own_queue():
    pass


class weekdays_only(crontab):
    def is_due(self, last_run_at):
        return super().is_due(last_run_at) if self.now().weekday() < 5 else (False, 3600)


def entry(schedule, task="work", **more):
    return {"task": task, "schedule": schedule, **more}


VALUES = [2**70, -(2**53) - 1, 2.0, -0.0, 0.1, 1e21, 1e-7, float("inf"), None, True, "007", "no", " a\n\n b ", "é\u2028"]
TYPED = {
    "when": datetime.datetime(2030, 1, 2, 3, 4, 5, 6, datetime.timezone.utc),
    "price": decimal.Decimal("1.10"),
    "id": uuid.UUID(int=1),
    "raw": b"\xff",
    "<<": {"snake_case": (1, [2.0])},
}

app.conf.beat_schedule = {
    "daily": entry(crontab(30, 7), args=VALUES, kwargs=TYPED),
    "first monday": entry(crontab(30, 4, day_of_week="mon", day_of_month="1-7"), "reports.monthly"),
    "friday 13th": entry(crontab("0,30", day_of_week=5, day_of_month=13), "reports.own_queue"),
    "steps": entry(crontab("*/25", "5-23/7", day_of_month="*/10", month_of_year="*/5"), "feed"),
    "wraps": entry(crontab(0, "22-0", day_of_week="fri-mon/2"), "reports.weekly", options={"queue": "urgent"}),
    "interval": entry(timedelta(hours=36), options={"priority": 3, "headers": {"team": "a"}}),
    "seconds": entry(90.5, options={"expires": 60}),
    "relative days": entry(timedelta(hours=60), relative=True),
    "relative hours": entry(timedelta(hours=7, minutes=30), relative=True),
    "relative minutes": entry(timedelta(seconds=150), relative=True),
    "in the gap": entry(crontab(30, 2, day_of_month="24-26", month_of_year=3)),
    "in the fold": entry(crontab(30, 2, day_of_month="27-29", month_of_year=10)),
    "hourly through the gap": entry(crontab(15, day_of_month=25, month_of_year=3)),
    "hourly through the fold": entry(crontab(15, day_of_month=28, month_of_year=10)),
    "custom": entry(weekdays_only(0, 9)),
    "lazy": entry(3600, kwargs={"now": BeatLazyFunc(datetime.datetime.now)}),
    "not JSON": entry(3600, args=[{1, 2}]),
}


@app.on_after_configure.connect
def after_configure(sender, **_):
    sender.add_periodic_task(crontab(0, 12, "sun"), work.s("configured"), name="after configure")


@app.on_after_finalize.connect
def after_finalize(sender, **_):
    sender.add_periodic_task(600, work.s("finalized"), queue="late")
