"""The entries that RedBeat would have after its next start: those in Redis, with `beat_schedule` laid over them."""

import json
from functools import partial

from .entry import declared_entries, declared_entry
from .problems import Ended, Refusal, cause_of


def redbeat_entries(app, warnings):
    from redbeat.decoder import RedBeatJSONDecoder, RedBeatJSONEncoder

    stored, statics = _read_redis(app)
    declared = declared_entries(app, warnings)

    def decoded(text):
        return json.loads(text, cls=RedBeatJSONDecoder)

    def with_last_run(entry, name):
        _, meta = stored.get(name, (None, None))
        entry.last_run = decoded(meta).get("last_run_at") if meta else None
        return entry

    def read_declared(name):
        entry = declared_entry(app, declared[name])
        # RedBeat runs what it has stored, which keeps neither a `nowfun` nor the zone of a rule.
        entry.schedule = decoded(json.dumps(entry.schedule, cls=RedBeatJSONEncoder))
        entry.schedule.app = app
        entry.enabled = bool(declared[name].get("enabled", True))
        return with_last_run(entry, name)

    def read_stored(name):
        definition, _ = stored[name]
        if not definition:
            raise Ended("its definition has been deleted")
        if name in statics:
            raise Ended("it has left beat_schedule, so RedBeat deletes it at its next start")
        fields = decoded(definition)
        entry = with_last_run(declared_entry(app, fields), name)
        entry.enabled = bool(fields.get("enabled", True))
        if entry.enabled and entry.last_run is None:
            entry.notes.append("RedBeat has no last run for it, and would run it at once. Carillon waits for its time.")
        return entry

    return [(name, partial(read_declared, name)) for name in declared] + [
        (name, partial(read_stored, name)) for name in sorted(stored) if name not in declared
    ]


def _read_redis(app):
    """Returns each entry's definition and meta data by name, and the names that came from `beat_schedule`."""
    from redbeat.schedulers import ensure_conf, get_redis

    try:
        conf = ensure_conf(app)
        client = get_redis(app)
        # With a `retry_period`, RedBeat's wrapper may wait for ever for a Redis that is down.
        client = vars(client).get("wrapped_connection", client)
        keys = [_text(key) for key in client.zrange(conf.schedule_key, 0, -1)]
        stored = {key[len(conf.key_prefix) :]: client.hmget(key, "definition", "meta") for key in keys}
        return stored, {_text(name) for name in client.smembers(conf.statics_key)}
    except Exception as error:
        raise Refusal("", f"RedBeat's Redis cannot be read: {cause_of(error)}")


def _text(value):
    return value.decode() if isinstance(value, bytes) else value
