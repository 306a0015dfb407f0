"""An ordinary Celery app, which knows nothing of Carillon. BROKER and PROFILE set it up."""

import datetime
import decimal
import os
import uuid

import redis
from celery import Celery
from kombu import Queue

BROKER = os.environ["BROKER"]
BACKEND = BROKER + "/1"

PROFILES = {
    "default": {"result_backend": BROKER},
    "no-backend": {},
    "strict": {
        "result_backend": BACKEND,
        "task_serializer": "pickle",
        "accept_content": ["json", "pickle"],
        "task_queues": [Queue("celery")],
        "task_routes": {"*": {"queue": "celery"}},
        "task_default_priority": 5,
        "task_create_missing_queues": False,
    },
    "prefixed": {
        "result_backend": BACKEND,
        "broker_transport_options": {"global_keyprefix": "shop:", "priority_steps": list(range(10)), "sep": ":"},
        "result_backend_transport_options": {"global_keyprefix": "rb"},
    },
    "protocol-1": {"result_backend": BROKER, "task_protocol": 1},
}

app = Celery("app", broker=BROKER)
app.conf.update(
    PROFILES[os.environ["PROFILE"]],
    worker_prefetch_multiplier=int(os.environ.get("PREFETCH", "1")),
    task_acks_late=bool(os.environ.get("ACKS_LATE")),
)
store = redis.Redis.from_url(BROKER)


def flat(values):
    return [leaf for value in values for leaf in (flat(value) if isinstance(value, list) else [value])]


@app.task(name="add")
def add(*numbers):
    return sum(flat(numbers))


@app.task(name="multiply")
def multiply(*numbers):
    product = 1
    for number in flat(numbers):
        product *= number
    return product


@app.task(name="greet")
def greet(name, *, greeting):
    return f"{greeting}, {name}"


@app.task(name="echo")
def echo(value=None):
    return value


@app.task(name="describe")
def describe(*values):
    return [repr(value) for value in values]


@app.task(name="exotic")
def exotic(kind):
    return {
        "numbers": [float("nan"), float("inf"), 2**70, 2.0],
        "bytes": b"\x00\xff",
        "instant": datetime.datetime(2027, 1, 1, 6, tzinfo=datetime.timezone.utc),
        "decimal": decimal.Decimal("1.10"),
        "uuid": uuid.UUID(int=1),
        "dict": {"a": {}},
        "object": object(),
    }[kind]


@app.task(name="unsendable", ignore_result=True)
def unsendable():
    return object()


@app.task(name="header", bind=True)
def header(self, name):
    return self.request.get(name)


@app.task(name="fail")
def fail(text):
    raise ValueError(text)


@app.task(name="retrying", bind=True)
def retrying(self, times):
    if self.request.retries < times:
        raise self.retry(countdown=0.05, max_retries=times)
    return self.request.retries


@app.task(name="record")
def record(*values):
    """The last argument is the list; earlier results come before it."""
    store.rpush(values[-1], repr(list(values[:-1])))


@app.task(name="block", bind=True)
def block(self, *values):
    began, gate = values[-2:]
    store.rpush(began, self.request.id)
    while not (item := store.blpop(gate, 1)):
        pass
    return item[1].decode()
