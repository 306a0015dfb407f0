"""Runs in the user's Python, and prints a Celery app's beat entries as one line of JSON.

Arguments: the text that begins that line, the app as `celery --app` takes it, and the scheduler's name or "".
beat-report.ts describes the answer. Nothing here constructs a beat scheduler, since that writes to its store.
"""

import json
import os
import sys


def main(marker, app_name, scheduler_name):
    from carillon_beat.problems import Passwords, Refusal, cause_of

    # The app is imported from the working folder, as Celery does it, and must not find these files instead.
    here = os.path.dirname(os.path.realpath(__file__))
    sys.path[:] = [os.getcwd()] + [path for path in sys.path if os.path.realpath(path) != here]
    del sys.argv[1:]

    # What the app prints is dropped, even from C code and child processes, because it can hold passwords.
    answer = os.fdopen(os.dup(1), "w")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)

    passwords = Passwords()
    try:
        from carillon_beat.report import report

        result = report(app_name, scheduler_name, passwords)
    except Refusal as refusal:
        result = {"field": refusal.field, "error": passwords.hide(str(refusal))}
    except BaseException as error:
        result = {"field": "", "error": passwords.hide("the entries cannot be read: " + cause_of(error))}
    answer.write("\n" + marker + json.dumps(result) + "\n")
    answer.flush()
    # The app may have left threads running, and exit handlers that write.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
