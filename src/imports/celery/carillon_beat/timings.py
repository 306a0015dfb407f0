"""Describes when an entry runs, from what Celery's own schedule objects have worked out."""

import copy
import os
from datetime import datetime, timedelta, timezone

from .problems import LeftOut

SOLAR = "It follows the sun, and Carillon has no solar schedules."
KINDS = {
    "celery.schedules.crontab": "crontab",
    "django_celery_beat.tzcrontab.TzAwareCrontab": "crontab",
    "celery.schedules.schedule": "interval",
    "celery.schedules.solar": "solar",
    "django_celery_beat.clockedschedule.clocked": "clocked",
    "redbeat.schedules.rrule": "rrule",
}
# A subclass that replaces one of these has times of its own.
DECIDING_METHODS = ("is_due", "remaining_estimate", "remaining_delta", "now")
FREQUENCIES = ("YEARLY", "MONTHLY", "WEEKLY", "DAILY", "HOURLY", "MINUTELY", "SECONDLY")
WEEKDAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
RULE_LISTS = ("bymonth", "byweekno", "byyearday", "bymonthday", "byhour", "byminute", "bysecond", "bysetpos")
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def instant(moment):
    """Milliseconds since 1970. Celery takes a time without a zone to be in UTC."""
    if moment is None:
        return None
    return (_aware(moment) - EPOCH) // timedelta(milliseconds=1)


def _aware(moment):
    return moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)


def timing_of(entry):
    schedule = entry.schedule
    kind = _kind_of(schedule)
    if kind == "solar":
        raise LeftOut(SOLAR)
    if kind == "clocked":
        return {"kind": kind, "at": instant(schedule.clocked_time)}
    if kind == "rrule":
        return _rule(schedule, entry.notes)
    return _crontab(schedule, entry.notes) if kind == "crontab" else _interval(schedule, entry)


def _kind_of(schedule):
    for base in type(schedule).__mro__:
        kind = KINDS.get(f"{base.__module__}.{base.__name__}")
        if kind:
            return kind
        if any(method in vars(base) for method in DECIDING_METHODS):
            break
    name = f"{type(schedule).__module__}.{type(schedule).__name__}"
    raise LeftOut(f"Its schedule is a {name}, whose times only its own code can tell.")


def _crontab_zone(schedule, notes):
    if schedule.nowfun is None:
        return _zone_name(schedule.tz, notes)
    now = schedule.maybe_make_aware(schedule.now())
    if abs(now - datetime.now(timezone.utc)) > timedelta(minutes=1):
        raise LeftOut("Its nowfun does not give the present time, so its times cannot be told.")
    # Some versions of Celery read the fields in the zone of `nowfun`, and others in that of the app. With enable_utc
    # off, the former would answer with this machine's present offset.
    schedule.utc_enabled = True
    used = schedule.remaining_delta(now)[0].tzinfo
    zone = _zone_name(used, notes)
    if str(now.tzinfo) != str(used):
        notes.append(f"Its nowfun is in {now.tzinfo}, but this version of Celery runs it in {zone}.")
    return zone


def _crontab(schedule, notes):
    return {
        "kind": "crontab",
        "zone": _crontab_zone(schedule, notes),
        "minutes": sorted(schedule.minute),
        "hours": sorted(schedule.hour),
        "days": sorted(schedule.day_of_month),
        "months": sorted(schedule.month_of_year),
        "weekdays": sorted(schedule.day_of_week),
        "deadline": schedule.app.conf.get("beat_cron_starting_deadline"),
    }


def _interval(schedule, entry):
    timing = {"kind": "interval", "milliseconds": schedule.run_every / timedelta(milliseconds=1)}
    last = entry.last_run and _aware(entry.last_run)
    if not schedule.relative:
        return {**timing, "due": last and instant(last.astimezone(timezone.utc) + schedule.run_every)}
    # With its clock stopped at the last run, the schedule says how it rounds the time of the next.
    since = last or schedule.maybe_make_aware(schedule.now())
    stopped = copy.copy(schedule)
    stopped.app, stopped.nowfun = schedule.app, lambda: since
    due = instant(since.astimezone(timezone.utc) + stopped.remaining_estimate(since))
    return {**timing, "due": due, "relativeZone": _zone_name(schedule.tz, entry.notes)}


def _rule(schedule, notes):
    if schedule.byeaster is not None:
        raise LeftOut("It counts from Easter, which an rrule in Carillon cannot.")
    parts = {"FREQ": FREQUENCIES[schedule.freq], "COUNT": schedule.count}
    if schedule.interval != 1:
        parts["INTERVAL"] = schedule.interval
    for name in RULE_LISTS:
        parts[name.upper()] = ",".join(str(number) for number in _listed(getattr(schedule, name))) or None
    parts["BYDAY"] = ",".join(_weekday(day) for day in _listed(schedule.byweekday)) or None
    parts["WKST"] = None if schedule.wkst is None else _weekday(schedule.wkst)
    zone = _zone_name(schedule.dtstart.tzinfo, notes)
    if zone != _zone_name(schedule.app.timezone, []):
        notes.append(f"RedBeat runs it in {zone} all year. Change timezone if it should follow the clocks.")
    return {
        "kind": "rrule",
        "rule": ";".join(f"{name}={value}" for name, value in parts.items() if value is not None),
        "zone": zone,
        "start": instant(schedule.dtstart.replace(microsecond=0)),
        "until": instant(schedule.until),
    }


def _listed(value):
    if value is None:
        return []
    return list(value) if isinstance(value, (list, tuple, set)) else [value]


def _weekday(day):
    return WEEKDAYS[day] if isinstance(day, int) else f"{day.n or ''}{WEEKDAYS[day.weekday]}"


def _zone_name(zone, notes):
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if type(zone).__name__ == "LocalTimezone" or name in ("local", "localtime"):
        name = _local_zone_name()
        notes.append(f"The app names no zone and has enable_utc off, so this is the zone of this machine, {name}.")
    if name:
        return name
    # A zone that has an offset without being given a time has the same one all year.
    offset = zone.utcoffset(None)
    if offset is None:
        raise LeftOut(f"Its zone, a {type(zone).__name__}, has no IANA name; set the app's timezone to one.")
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"UTC{'-' if offset < timedelta(0) else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _local_zone_name():
    try:
        from tzlocal import get_localzone_name

        name = get_localzone_name()
    except Exception:
        name = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime").partition("zoneinfo/")[2]
    if not name:
        raise LeftOut("It runs in this machine's zone, whose name cannot be told; set the app's timezone.")
    return name
