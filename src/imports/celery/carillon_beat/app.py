"""Loads the user's app as `celery beat` does, and finds which scheduler it runs."""

import sys
from importlib.util import find_spec

from .problems import Refusal, cause_of

SCHEDULERS = {
    "celery": "celery.beat:PersistentScheduler",
    "redbeat": "redbeat.schedulers:RedBeatScheduler",
    "django": "django_celery_beat.schedulers:DatabaseScheduler",
}
# A scheduler is read as the nearest of these among its base classes.
KINDS = {**{path: kind for kind, path in SCHEDULERS.items()}, "celery.beat:Scheduler": "memory"}


def load_app(name, passwords):
    """Returns the app, and a (signal, exception) pair for each handler that failed while it was set up."""
    try:
        from celery import Celery
        from celery.app.utils import find_app
    except ImportError as error:
        cure = "activate your app's environment, or name its Python with --python"
        raise Refusal("--python", f"{sys.executable} cannot import Celery ({error}); {cure}")

    failures = _watch_handlers()
    try:
        app = find_app(name)
        if not isinstance(app, Celery):
            raise Refusal("--app", f'"{name}" is a {type(app).__name__}, not a Celery app; write module:attribute')
        app.set_current()
        passwords.learn_app(app)
        app.loader.init_worker()
        app.finalize()
        passwords.learn_app(app)
    except Refusal:
        raise
    except BaseException as error:
        raise Refusal("--app", _why_not_loaded(name, error))
    return app, failures


def _why_not_loaded(name, error):
    module, _, attribute = name.partition(":")
    if attribute and isinstance(error, ModuleNotFoundError) and error.name == name:
        return f'the module "{module}" has no attribute "{attribute}"'
    if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
        return f'Python finds no module "{error.name}"; run this in the folder where you start beat, or set PYTHONPATH'
    if isinstance(error, AttributeError) and str(error) == f"module '{module}' has no attribute 'celery'":
        return f'the module "{module}" holds no Celery app; write module:attribute'
    return f'"{name}" cannot be loaded: {cause_of(error)}'


def _watch_handlers():
    """Celery only logs the exception of a signal's handler, and goes on without the entries that it would add."""
    from celery.utils.dispatch import Signal

    failures = []
    send = Signal.send

    def watched(signal, sender, **named):
        responses = send(signal, sender, **named)
        if signal.name in ("app.on_configure", "app.on_after_configure", "app.on_after_finalize"):
            failures.extend((signal.name, reply) for _, reply in responses if isinstance(reply, Exception))
        return responses

    Signal.send = watched
    return failures


def find_scheduler(app, given, warnings):
    """Returns the kind of scheduler, and the path of its class if that is not the kind's own."""
    from celery.utils.imports import load_extension_class_names, symbol_by_name

    name = given or app.conf.beat_scheduler
    if not given and name == SCHEDULERS["celery"]:
        name = _likely_scheduler(app, warnings)
    try:
        aliases = {**dict(load_extension_class_names("celery.beat_schedulers")), **SCHEDULERS}
        found = symbol_by_name(name, aliases=aliases)
        paths = [f"{base.__module__}:{base.__name__}" for base in found.__mro__]
    except Exception as error:
        message = f'"{name}" cannot be loaded ({cause_of(error)}); write celery, redbeat, django or the path of a class'
        raise Refusal("--scheduler" if given else "beat_scheduler", message)
    for path in paths:
        if path in KINDS:
            return KINDS[path], None if path == paths[0] else paths[0]
    raise Refusal("--scheduler" if given else "beat_scheduler", f'"{name}" is not a beat scheduler')


def _likely_scheduler(app, warnings):
    """Many apps name their scheduler only on beat's command line."""
    otherwise = "If beat runs without it, pass --scheduler celery."
    django_apps = getattr(sys.modules.get("django.apps"), "apps", None)
    if django_apps is not None and django_apps.ready and django_apps.is_installed("django_celery_beat"):
        warnings.append(f"django-celery-beat was read, since it is among INSTALLED_APPS. {otherwise}")
        return "django"
    if any("redbeat_" in str(key).lower() for key in app.conf.keys()):
        warnings.append(f"RedBeat was read, since the app has settings for it. {otherwise}")
        return "redbeat"
    if find_spec("redbeat"):
        warnings.append("RedBeat is installed, and was not read. If beat runs with it, pass --scheduler redbeat.")
    return "celery"
