"""An entry, in the same terms whichever scheduler holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Optional

from .problems import LeftOut, cause_of


@dataclass
class Entry:
    task: str
    schedule: Any
    args: Any = ()
    kwargs: Any = None
    options: Any = None
    last_run: Optional[datetime] = None
    enabled: bool = True
    one_off: bool = False
    start: Optional[datetime] = None
    expires: Optional[datetime] = None
    notes: list = field(default_factory=list)


def declared_entry(app, fields):
    """Reads a value of `beat_schedule`."""
    from celery.schedules import maybe_schedule

    if not isinstance(fields, Mapping):
        raise LeftOut(f"It must be a dict, and its type is {type(fields).__name__}.")
    for key in ("task", "schedule"):
        if fields.get(key) is None:
            raise LeftOut(f"It has no {key}.")
    schedule = fields["schedule"]
    if isinstance(schedule, str):
        raise LeftOut("Its schedule is text, which beat cannot run either.")
    schedule = maybe_schedule(schedule, fields.get("relative", False), app=app)
    entry = Entry(fields["task"], schedule, fields.get("args"), fields.get("kwargs"), fields.get("options"))
    entry.last_run = fields.get("last_run_at")
    return entry


def declared_entries(app, warnings):
    """`beat_schedule`, with the entry that beat adds for a result backend whose records do not expire."""
    from celery.app.backends import by_url
    from celery.backends.base import DisabledBackend
    from celery.schedules import crontab

    declared = dict(app.conf.beat_schedule or {})
    try:
        # Only the class is asked, since a backend may connect or create tables when it is constructed.
        backend, _ = by_url(app.backend_cls or app.conf.result_backend, app.loader)
    except Exception as error:
        warnings.append(f"celery.backend_cleanup may be missing, since the backend cannot be loaded: {cause_of(error)}")
        return declared
    if app.conf.result_expires and not backend.supports_autoexpire and backend is not DisabledBackend:
        declared.setdefault("celery.backend_cleanup", {"task": "celery.backend_cleanup", "schedule": crontab(0, 4)})
    return declared
