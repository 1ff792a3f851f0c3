"""How the command starts, reports trouble and stops. Nothing heavy is imported for `--help`."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayes_sae._errors import DataError, SaeWarning
from bayes_sae.cli._arguments import parse
from bayes_sae.cli._messages import say, with_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, 2 for bad input, 128 plus a signal's number, or else 1."""
    received: list[int] = []
    try:
        with _signals(received) as check_stopped, _plain_warnings():
            status = _run(argv, check_stopped)
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        _discard_output()
        return 141
    except (KeyboardInterrupt, Exception) as error:
        # A signal that arrives inside compiled code can come back as some other error.
        if received or isinstance(error, KeyboardInterrupt):
            say("Interrupted.")
            return 128 + (received[0] if received else signal.SIGINT)
        return _explain(error)


def _run(argv: Sequence[str] | None, check_stopped: Callable[[], None]) -> int:
    try:
        arguments = parse(argv)
    except SystemExit as done:
        return int(done.code or 0)
    from bayes_sae.cli import _jobs

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    getattr(_jobs, arguments.command)(arguments, check_stopped)
    return 0


def _explain(error: BaseException) -> int:
    if isinstance(error, DataError):
        say(f"Error: {with_flags(str(error))}")
        return 2
    if sys.flags.dev_mode:
        raise error
    if isinstance(error, MemoryError):
        say("Error: There is not enough memory. Ask for fewer --draws, or fit one region at a time.")
    elif isinstance(error, OSError):
        say(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
        _discard_output()
    else:
        say(
            f"Error: {type(error).__name__}: {error}\nThis is a fault in bayes-sae. Please report it, with what "
            "the same command prints when PYTHONDEVMODE=1 is set."
        )
    return 1


def _discard_output() -> None:
    """Keep Python from failing again at exit, when it flushes what could not be written."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _signals(received: list[int]) -> Iterator[Callable[[], None]]:
    """Treat every request to stop as Ctrl-C, so that temporary files are removed.

    Python drops an exception raised in a finaliser or a callback, so the job also gets a check to call.
    """

    def check_stopped() -> None:
        if received:
            raise KeyboardInterrupt

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def unraisable(report: Any) -> None:
        if not received:
            hook(report)

    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # A signal that is being ignored, as under nohup, stays ignored.
    before = {number: signal.signal(number, stop) for number in numbers if signal.getsignal(number) != signal.SIG_IGN}
    hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield check_stopped
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning once, without its source line. Notices meant for programmers are left out."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, (SaeWarning, RuntimeWarning)) and str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {with_flags(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", SaeWarning)
        warnings.showwarning = show
        yield
