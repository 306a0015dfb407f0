"""The entries that django-celery-beat would have after its next start: its rows, with `beat_schedule` laid over them."""

import copy
import os
from datetime import timedelta
from functools import partial

from .entry import Entry, declared_entries, declared_entry
from .problems import Ended, LeftOut, Refusal, cause_of
from .timings import SOLAR

ROW_OPTIONS = ("queue", "exchange", "routing_key", "priority")
# The keys of an entry in `beat_schedule` that are written to the row's column of the same name.
ROW_FIELDS = ("enabled", "one_off", "start_time", "expires", "last_run_at")


def django_entries(app, warnings):
    rows = _read_rows()
    declared = declared_entries(app, warnings)
    return [(name, partial(_declared, app, name, fields, rows.get(name))) for name, fields in declared.items()] + [
        (name, partial(_stored, app, row)) for name, row in rows.items() if name not in declared
    ]


def _read_rows():
    from django.db import connections
    from django_celery_beat.models import PeriodicTask

    try:
        rows = PeriodicTask.objects.select_related("interval", "crontab", "clocked").order_by("name")
        database = connections[rows.db]
        path = str(database.settings_dict["NAME"])
        # SQLite would create a file that is missing.
        if database.vendor == "sqlite" and not path.startswith(("file:", ":memory:")) and not os.path.exists(path):
            raise FileNotFoundError(path)
        return {row.name: row for row in rows}
    except Exception as error:
        raise Refusal("", f"django-celery-beat's database cannot be read: {cause_of(error)}")


def _stored(app, row):
    from kombu.utils.json import loads

    if row.solar_id and not (row.interval_id or row.crontab_id):
        raise LeftOut(SOLAR)
    if not (row.interval_id or row.crontab_id or row.clocked_id):
        raise LeftOut("It has no schedule.")
    values = {}
    for column, empty in (("args", "[]"), ("kwargs", "{}"), ("headers", "{}")):
        try:
            values[column] = loads(getattr(row, column) or empty)
        except ValueError as error:
            raise LeftOut(f"{column}: is not JSON ({error})")
    options = {name: getattr(row, name) for name in ROW_OPTIONS}
    options.update(headers=values["headers"], expires=row.expire_seconds)
    schedule = row.schedule
    schedule.app = app
    return _with_row(Entry(row.task, schedule, values["args"], values["kwargs"], options), row)


def _declared(app, name, fields, row):
    """A row holds only some of an entry's options, and of its schedule neither `relative` nor `nowfun`."""
    from celery.schedules import crontab, schedule
    from django_celery_beat.models import PeriodicTask

    entry = declared_entry(app, fields)
    given = entry.options or {}
    entry.options = {key: given.get(key) for key in (*ROW_OPTIONS, "headers")}
    entry.options["expires"] = given.get("expire_seconds")
    if type(entry.schedule) is schedule:
        entry.schedule = schedule(timedelta(seconds=int(entry.schedule.seconds)), app=app)
    elif type(entry.schedule) is crontab:
        entry.schedule = copy.copy(entry.schedule)
        entry.schedule.nowfun, entry.schedule.app = None, app
    row = row or PeriodicTask(name=name)
    for key in ROW_FIELDS:
        if key in fields:
            setattr(row, key, fields[key])
    return _with_row(entry, row)


def _with_row(entry, row):
    from celery.schedules import crontab

    if row.one_off and row.total_run_count > 0:
        raise Ended("it is a one-off that has run")
    options = {name: value for name, value in entry.options.items() if value not in (None, "")}
    entry.options = {**options, "headers": {**options.get("headers", {}), "periodic_task_name": row.name}}
    entry.enabled, entry.one_off, entry.start, entry.expires = row.enabled, row.one_off, row.start_time, row.expires
    # An entry that has not run is due at its start_time. Without one, it is counted from its last change.
    entry.last_run = row.last_run_at or (None if row.start_time else row.date_changed)
    if row.start_time and not row.last_run_at and isinstance(entry.schedule, crontab):
        entry.notes.append("django-celery-beat may also run it once at its start_time. Carillon waits for its time.")
    return entry
