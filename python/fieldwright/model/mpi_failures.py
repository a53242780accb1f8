"""Ends all ranks when one fails, and lets only one of them say why.

Within a call, each rank raises the error, so a program may catch it. An error that nothing catches,
or an early end, is passed to the others at their next exchange; failing that, the job is aborted.
"""

import atexit
import builtins
import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from types import TracebackType
from typing import Any

from fieldwright import _core

_ERROR = 1  # the code of an exception; its message starts with its type
_SECONDS_TO_JOIN = 3.0

_watched: list[tuple[_core.Ranks, Any]] = []
_earlier_hook, _is_hooked = sys.excepthook, False
_abort_status = 0


def is_echo(error: BaseException) -> bool:
    """Whether another rank has this error too, and is the one to print it."""
    return getattr(error, "_is_echo", False)


def _marked(error: BaseException, *, echo: bool) -> BaseException:
    vars(error)["_is_echo"] = echo
    return error


def _described(error: BaseException) -> str:
    kind = next(each for each in type(error).__mro__ if each.__module__ == "builtins")
    return f"{kind.__name__}\n{error}".encode(errors="replace").decode()


def _rebuilt(rank: int, code: int, message: str) -> BaseException:
    name, text = message.split("\n", 1) if code == _ERROR else ("RuntimeError", message)
    text = f"On rank {rank}: {text}" if code >= 0 else text
    try:
        return getattr(builtins, name)(text)
    except TypeError:  # it takes more than a message
        return RuntimeError(text)


@contextlib.contextmanager
def shared(ranks: _core.Ranks, own_rank: int) -> Iterator[None]:
    """If any rank raises, all do."""
    try:
        yield
    except _core.RankFailure as failure:
        rank, code, message, _ = failure.args
        raise _marked(_rebuilt(rank, code, message), echo=rank != own_rank) from None
    except BaseException as error:
        rank, _, _, on_all_ranks = ranks.fail(_ERROR, _described(error))
        if not on_all_ranks:
            error.add_note(f"This was on rank {own_rank}. Any index counts within its slab.")
        _marked(error, echo=rank != own_rank)
        raise


def _can_talk() -> bool:
    from mpi4py import MPI

    return not MPI.Is_finalized()


def _on_uncaught(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    def give_up() -> None:
        _earlier_hook(kind, error, trace)
        sys.stderr.flush()
        _watched[0][1].Abort(1)

    if _watched and not hasattr(error, "_is_echo") and _can_talk():
        (timer := threading.Timer(_SECONDS_TO_JOIN, give_up)).start()
        reporters = [
            ranks.fail(_ERROR, _described(error))[0] == comm.rank for ranks, comm in _watched
        ]
        timer.cancel()
        _marked(error, echo=not all(reporters))
    if not is_echo(error):
        _earlier_hook(kind, error, trace)


def _take_leave(ranks: _core.Ranks, comm: Any) -> None:
    message = "The program ended, while other ranks were still computing."
    rank, code, _, on_all_ranks = ranks.fail(_core.RANK_ENDED, message)
    if not on_all_ranks and code == _core.RANK_ENDED and rank == comm.rank:
        print(f"fieldwright, on rank {rank}: {message}", file=sys.stderr)


def _on_exit(process: int) -> None:
    """It tells all communicators at once, since the other ranks may be waiting in any of them."""
    from mpi4py import MPI

    if os.getpid() != process or not _can_talk():
        return
    threads = []
    for each in _watched:
        if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            with contextlib.suppress(RuntimeError):  # Python 3.12.0 to 3.12.2 start none at exit
                (thread := threading.Thread(target=_take_leave, args=each, daemon=True)).start()
                threads.append(thread)
                continue
        _take_leave(*each)
    for thread in threads:
        thread.join(_SECONDS_TO_JOIN if _abort_status else None)
        if thread.is_alive():
            if is_echo(error := getattr(sys, "last_value", Exception())):
                _earlier_hook(type(error), error, error.__traceback__)
            sys.stdout.flush()
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(_abort_status)


def _note_abort_status() -> None:
    """``python -m mpi4py`` aborts only after `_on_exit`, which must then not wait for ever.

    Nothing else tells a function that runs at exit of the status.
    """
    from mpi4py import MPI

    earlier: Any = vars(MPI).get("_set_abort_status")

    def note(status: int) -> None:
        global _abort_status
        _abort_status = status
        earlier(status)

    if earlier is not None:
        vars(MPI)["_set_abort_status"] = note


def watch(ranks: _core.Ranks, comm: Any) -> None:
    """From now on, this process does not end without telling these ranks."""
    global _earlier_hook, _is_hooked
    if not _is_hooked:
        _is_hooked = True
        _earlier_hook, sys.excepthook = sys.excepthook, _on_uncaught
        atexit.register(_on_exit, os.getpid())
        _note_abort_status()
    _watched.append((ranks, comm))


def forget(ranks: _core.Ranks) -> None:
    _watched[:] = [each for each in _watched if each[0] is not ranks]
