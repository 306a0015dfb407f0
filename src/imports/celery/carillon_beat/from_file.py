"""The entries of Celery's own scheduler: `beat_schedule`, with the last runs that beat has noted in its file."""

import os
import shelve
import shutil
import tempfile
from functools import partial

from .entry import declared_entries, declared_entry
from .problems import cause_of

# The endings of the files that Python's dbm modules make.
ENDINGS = ("", ".db", ".dat", ".dir", ".pag", "-wal")


def file_entries(app, warnings):
    try:
        last_runs = _last_runs(app)
    except Exception as error:
        last_runs = {}
        cause = cause_of(error)
        warnings.append(f"Intervals are not counted from their last runs, since beat's file cannot be read: {cause}")

    def read(name, fields):
        entry = declared_entry(app, fields)
        entry.last_run = last_runs.get(name, entry.last_run)
        return entry

    return [(name, partial(read, name, fields)) for name, fields in declared_entries(app, warnings).items()]


def memory_entries(app, warnings):
    declared = declared_entries(app, warnings)
    return [(name, partial(declared_entry, app, fields)) for name, fields in declared.items()]


def _last_runs(app):
    """Reads a copy, because a running beat may have locked the file, and opening it may write beside it."""
    path = str(app.conf.beat_schedule_filename)
    endings = [ending for ending in ENDINGS if os.path.isfile(path + ending)]
    if not endings:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, "schedule")
        for ending in endings:
            shutil.copyfile(path + ending, copy + ending)
        with shelve.open(copy, "w") as store:
            # Beat forgets the last runs when either of these settings has changed.
            if store.get("tz") not in (None, app.conf.timezone) or store.get("utc_enabled") != app.conf.enable_utc:
                return {}
            return {name: entry.last_run_at for name, entry in store.get("entries", {}).items()}
