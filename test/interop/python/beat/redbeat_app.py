"""An app that keeps its entries in the Redis at REDBEAT_URL."""

import os
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from celery import Celery
from celery.schedules import crontab

app = Celery("red", broker="memory://")
app.conf.update(
    timezone="America/New_York",
    beat_scheduler="redbeat.RedBeatScheduler",
    redbeat_redis_url=os.environ["REDBEAT_URL"],
    redbeat_key_prefix="shop:",
    task_routes={"mail.*": "mail"},
    beat_schedule={
        "declared": {"task": "mail.digest", "schedule": crontab(0, 8, day_of_month="1,15")},
        "declared interval": {"task": "work", "schedule": timedelta(days=20)},
    },
)


def fill():
    from dateutil.rrule import FR, MO
    from redbeat import RedBeatSchedulerEntry
    from redbeat.schedulers import get_redis
    from redbeat.schedules import rrule

    start = datetime(2063, 4, 2, 9, 30, tzinfo=ZoneInfo("America/New_York"))
    for name, schedule, more in [
        ("both days", crontab(5, 6, day_of_week="sat", day_of_month="8-14"), {"args": [2**64, 1.0]}),
        ("interval", timedelta(days=13), {"last_run_at": start - timedelta(days=20), "options": {"queue": "slow"}}),
        ("fortnightly", rrule("WEEKLY", start, interval=2, byweekday=[MO, FR]), {}),
        ("last working day", rrule("MONTHLY", start, byweekday=[0, 1, 2, 3, 4], bysetpos=-1), {}),
        ("three times", rrule("DAILY", start, count=3), {}),
        ("until", rrule("HOURLY", start, interval=5, until=start + timedelta(hours=20)), {}),
        ("disabled", crontab(0, 0), {"enabled": False}),
        ("easter", rrule("YEARLY", start, byeaster=0), {}),
        ("run out", rrule("DAILY", start.replace(year=2020), count=2), {}),
        ("once declared", crontab(0, 0), {}),
    ]:
        RedBeatSchedulerEntry(name, "work", schedule, app=app, **more).save()
    get_redis(app).sadd("shop::statics", "once declared")
