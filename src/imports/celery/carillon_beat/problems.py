"""Says what went wrong, without a password in it."""

import os
import re
import sys
import traceback
from collections.abc import Mapping
from urllib.parse import unquote

URL_PASSWORD = re.compile(r"(?P<scheme>[a-z][\w+.-]{0,40})://(?P<user>[^:/\s]*):(?P<password>(?:(?!://)\S)+)@", re.I)
PASSWORD_OPTION = re.compile(r"""((?:password|passwd|pwd)['"]?\s*[=:]\s*)('[^']*'|"[^"]*"|[^\s&;]+)""", re.I)
PASSWORD_NAME = re.compile(r"(?:password|passwd|_pass|_pwd)$", re.I)
# The values of a switch such as REQUIRE_PASSWORD.
SWITCH_VALUES = ("", "0", "1", "true", "false", "yes", "no")
# A "/" or "#" in a URL's password makes Python quote the start of the password as a port.
BAD_PORT = re.compile(r"(Port could not be cast to integer value as ).*")


class Refusal(Exception):
    """Nothing can be imported. `field` is the flag at fault, or "" if none is."""

    def __init__(self, field, message):
        super().__init__(message)
        self.field = field


class LeftOut(Exception):
    """One entry cannot be carried over."""


class Ended(Exception):
    """Beat would never run this entry again."""


def cause_of(error):
    """The exception, with the innermost line of the user's own code that it passed through."""
    if isinstance(error, LeftOut):
        return str(error)
    text = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = frame.filename
        if path.startswith(os.getcwd() + os.sep) and not re.search(r"-packages|carillon_beat|read_beat", path):
            return f"{text} ({os.path.relpath(path)}, line {frame.lineno})"
    return text


class Passwords:
    """The passwords that the environment, the app's settings and Django's are known to hold."""

    def __init__(self):
        self._known = set()
        self._users = set()
        self.learn(os.environ)

    def learn(self, value, name="", depth=0):
        if isinstance(value, str):
            if PASSWORD_NAME.search(name) and value.lower() not in SWITCH_VALUES:
                self._known.add(value)
            elif name.upper() in ("USER", "USERNAME"):
                self._users.add(value)
            for url in URL_PASSWORD.finditer(value):
                self._known.update((url["password"], unquote(url["password"])))
                self._users.add(url["user"])
        elif isinstance(value, Mapping) and depth < 5:
            for key, item in value.items():
                self.learn(item, str(key), depth + 1)
        elif isinstance(value, (list, tuple)) and depth < 5:
            for item in value:
                self.learn(item, name, depth + 1)

    def learn_app(self, app):
        for key in list(app.conf.keys()):
            if re.search("broker|backend|redis|database|sentinel", str(key), re.I):
                self.learn(app.conf.get(key), str(key))
        self.learn([app.conf.get(key) for key in ("broker_url", "result_backend", "redbeat_redis_url")])
        self._learn_django()

    def _learn_django(self):
        settings = getattr(sys.modules.get("django.conf"), "settings", None)
        if settings is not None and settings.configured:
            self.learn([settings.DATABASES, settings.CACHES])

    def hide(self, text):
        self._learn_django()
        text = URL_PASSWORD.sub(r"\g<scheme>://\g<user>:***@", text)
        text = PASSWORD_OPTION.sub(r"\1***", BAD_PORT.sub(r"\1***", text))
        for password in sorted(self._known, key=len, reverse=True):
            # A short password is hidden only as a whole word, so that it does not blot out parts of other words.
            pattern = re.escape(password)
            text = re.sub(pattern if len(password) >= 8 else rf"(?<!\w){pattern}(?!\w)", "***", text)
        return text

    def are_in(self, value):
        """Whether a JSON value gives one away. A password such as "guest", which is also its user's name, is a word."""
        if isinstance(value, dict):
            return self.are_in(list(value)) or self.are_in(list(value.values()))
        if isinstance(value, list):
            return any(self.are_in(item) for item in value)
        if not isinstance(value, str):
            return False
        for url in URL_PASSWORD.finditer(value):
            if url["password"] in self._known or url["scheme"].lower() not in ("http", "https"):
                return True
        return any(_shows(value, password) for password in self._known - self._users if password in value)


def _shows(text, password):
    """A short password, above all one of letters, may be a word of an ordinary text. It counts only where one is expected."""
    if text == password or len(password) >= (12 if password.isalpha() else 8):
        return True
    lead = r"""(?:(?:password|passwd|pwd)['"]?\s*[=:\s]\s*['"]?|(?<![\w-])-[ap]\s*)"""
    return re.search(lead + re.escape(password) + r"(?!\w)", text, re.I) is not None
