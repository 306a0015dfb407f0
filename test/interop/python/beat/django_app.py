"""A Django project in one file, which keeps its entries in beat.sqlite3. Its only zone is Django's TIME_ZONE."""

import os
from datetime import timedelta

from celery import Celery
from celery.schedules import crontab

SECRET_KEY = "test"
USE_TZ = True
TIME_ZONE = "Australia/Sydney"
INSTALLED_APPS = ["django_celery_beat"]
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "beat.sqlite3"}}
CELERY_BROKER_URL = "memory://"
CELERY_RESULT_EXPIRES = None
CELERY_TASK_ROUTES = {"mail.*": {"queue": "mail"}}
CELERY_BEAT_SCHEDULE = {
    "declared": {"task": "mail.digest", "schedule": crontab(0, 8, "tue")},
    "declared and stored": {"task": "work", "schedule": timedelta(days=3, hours=1), "relative": True},
}

os.environ["DJANGO_SETTINGS_MODULE"] = "django_app"
app = Celery("project")
app.config_from_object("django.conf:settings", namespace="CELERY")


def fill():
    from django.db import connection
    from django.utils.timezone import now
    from django_celery_beat import models

    # This is much quicker than the migrations.
    with connection.schema_editor() as editor:
        for name in "IntervalSchedule CrontabSchedule SolarSchedule ClockedSchedule PeriodicTasks PeriodicTask".split():
            editor.create_model(getattr(models, name))

    def cron(**fields):
        return {"crontab": models.CrontabSchedule.objects.create(**{"minute": 0, "hour": 9, **fields})}

    def hours(every):
        return {"interval": models.IntervalSchedule.objects.create(every=every, period="hours")}

    def clocked(time):
        return {"clocked": models.ClockedSchedule.objects.create(clocked_time=time), "one_off": True}

    def days(count):
        return now() + timedelta(days=count)

    sunrise = models.SolarSchedule.objects.create(event="sunrise", latitude=1, longitude=2)
    for name, fields in {
        "own zone": {**cron(day_of_month=1, timezone="America/New_York"), "args": "[18446744073709551616, 1.0]"},
        "both days": {**cron(day_of_month="15-21", day_of_week=3, timezone="Europe/London"), "queue": "uk"},
        "has run": {**hours(50), "last_run_at": days(-1), "priority": 6, "headers": '{"team": "a"}'},
        "has not run": {**hours(30), "kwargs": '{"a": null}'},
        "starts later": {**hours(24), "start_time": days(9)},
        "cron starts later": {**cron(timezone="Europe/Berlin"), "start_time": days(3)},
        "expires": {**hours(24), "expires": days(4)},
        "one-off": {**cron(), "one_off": True},
        "clocked": clocked(days(40)),
        "disabled": {**cron(), "enabled": False},
        "declared and stored": {**cron(), "last_run_at": days(-2)},
        "done": {**clocked(now().replace(year=2020)), "total_run_count": 1},
        # The real scheduler would need the package ephem to load it, if it were enabled.
        "solar": {"solar": sunrise, "enabled": False},
        "broken": {**cron(), "args": "['single quotes']"},
    }.items():
        models.PeriodicTask.objects.create(name=name, task="work", **fields)
