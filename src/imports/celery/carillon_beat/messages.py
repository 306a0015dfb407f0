"""Describes the message that beat would send for an entry: its task, its values and its queue."""

import json
import re
from datetime import timedelta

from .problems import LeftOut, cause_of

# Options that make the message more than one task that runs now.
UNCARRIED_OPTIONS = {
    "link": "write it as on_success",
    "link_error": "write it as on_error",
    "chain": "write it as a chain",
    "chord": "write it as a chord",
    "eta": "write it as at",
}
# Options that are carried over, or that say only how beat would have published the message.
KNOWN_OPTIONS = set(
    """queue exchange exchange_type routing_key priority headers countdown time_limit ignore_result expires serializer
    compression delivery_mode immediate mandatory retry retry_policy MessageGroupId""".split()
)


def message_of(app, entry, passwords):
    if entry.task in ("celery.chain", "celery.group", "celery.chord"):
        raise LeftOut(f"It is a {entry.task.partition('.')[2]} of signatures; write it as a workflow.")
    task = app.tasks.get(entry.task)
    options = {key: value for key, value in (entry.options or {}).items() if value is not None}
    for key, cure in UNCARRIED_OPTIONS.items():
        if options.get(key):
            raise LeftOut(f"It has the option {key}; {cure}.")
    args, kwargs = list(entry.args or ()), dict(entry.kwargs or {})
    # The task's own time limits are not needed, since its worker knows them.
    defaults = task._get_exec_options() if task else {}
    defaults = {key: value for key, value in defaults.items() if not key.endswith("time_limit")}
    try:
        options = app.amqp.router.route({**defaults, **(entry.options or {})}, entry.task, args, kwargs, task)
    except Exception as error:
        raise LeftOut(f"The app cannot route it: {cause_of(error)}")
    options = {key: value for key, value in options.items() if value is not None}

    serializer = options.get("serializer") or app.conf.task_serializer
    if serializer != "json":
        entry.notes.append(f"It is sent as JSON and not as {serializer}, so a tuple in it arrives as a list.")
    if isinstance(options.get("expires"), timedelta):
        options["expires"] = options["expires"].total_seconds()
    if not isinstance(options.get("expires", 0), (int, float)):
        del options["expires"]
        entry.notes.append("Its option expires is an instant, which is not carried over; give the schedule an end.")
    for key in sorted(set(options) - KNOWN_OPTIONS - set(UNCARRIED_OPTIONS)):
        entry.notes.append(f"Its option {key} is not carried over.")
    # Beat writes this header into the options of an entry that has run.
    headers = {key: value for key, value in options.get("headers", {}).items() if key != "celery_beat_task"}
    if "MessageGroupId" in options:
        headers["MessageGroupId"] = str(options["MessageGroupId"])
    values = {"args": args, "kwargs": kwargs, "headers": headers}
    return {
        "task": entry.task,
        **{name: _as_json(name, value, serializer, passwords) for name, value in values.items()},
        "queue": _queue_of(app, options),
        "priority": options.get("priority"),
        "countdown": _seconds(options, "countdown"),
        "expires": _seconds(options, "expires"),
        "timeLimit": _seconds(options, "time_limit"),
        "ignoreResult": bool(options.get("ignore_result", task.ignore_result if task else False)),
    }


def _seconds(options, key):
    value = options.get(key)
    if value is not None and not isinstance(value, (int, float)):
        raise LeftOut(f"Its option {key} must be a number of seconds, not a {type(value).__name__}.")
    return value


def _as_json(name, value, serializer, passwords):
    """The value as Celery writes it, with its markers for dates, decimals, UUIDs and bytes."""
    from kombu.utils.json import dumps, loads

    items = value.values() if isinstance(value, dict) else value
    if any(type(item).__name__ == "BeatLazyFunc" for item in items):
        raise LeftOut(f"{name}: holds a BeatLazyFunc, which beat calls anew for each run; call it in the task.")
    try:
        text = dumps(value)
    except (TypeError, ValueError) as error:
        raise LeftOut(f"{name}: cannot be written as JSON: {error}")
    if serializer != "json" and not _is_same(value, loads(text)):
        raise LeftOut(f"{name}: holds a value that {serializer} keeps and JSON would change.")
    written = json.loads(text)
    if passwords.are_in(written):
        raise LeftOut(f"{name}: holds a password, which is not printed; let the task read it from its settings.")
    return written


def _is_same(before, after):
    if type(before) in (list, tuple):
        return isinstance(after, list) and all(map(_is_same, before, after))
    if type(before) is not type(after):
        return False
    if isinstance(before, dict):
        return list(before) == list(after) and _is_same(list(before.values()), list(after.values()))
    return before == after or repr(before) == repr(after)


def _queue_of(app, options):
    """Follows Celery's choice of exchange and routing key to the queue that is bound to them."""
    queue, exchange, key = options.get("queue"), options.get("exchange"), options.get("routing_key")
    if queue is None and exchange is None:
        queue = app.amqp.default_queue
    kind = options.get("exchange_type") or getattr(getattr(queue, "exchange", None), "type", "direct")
    if queue is not None and kind == "direct" and not (exchange and key):
        return queue.name
    if exchange is None:
        exchange, key = queue.exchange, key or queue.routing_key or app.conf.task_default_routing_key
    exchange = getattr(exchange, "name", exchange)
    if not exchange and key:
        return key

    names = set()
    for candidate in [*app.amqp.queues.values(), *([queue] if queue is not None else [])]:
        for binding in [candidate, *candidate.bindings]:
            if getattr(binding.exchange, "name", None) != exchange:
                continue
            if binding.exchange.type == "fanout":
                raise LeftOut(f'It is broadcast through the exchange "{exchange}", and a step goes to one queue.')
            if _binds(binding, key or ""):
                names.add(candidate.name)
    if len(names) != 1:
        bound = f"the queues {', '.join(sorted(names))}" if names else "none of the app's queues"
        raise LeftOut(f'The exchange "{exchange}" and the key "{key}" lead to {bound}, and a step goes to one queue.')
    return names.pop()


def _binds(binding, key):
    pattern = binding.routing_key or ""
    if binding.exchange.type != "topic":
        return pattern == key
    wildcards = {"*": r"\.[^.]*", "#": r"(?:\.[^.]*)*"}
    words = (wildcards.get(word, r"\." + re.escape(word)) for word in pattern.split("."))
    return re.fullmatch("".join(words), f".{key}") is not None
