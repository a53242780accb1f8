"""A command's record of the files that it is writing, from which a rerun finishes it.

Each file is written in a hidden folder beside its place, and then moved there. The journal lists
those folders and files. It is locked while its command lives, and removed when that finishes.
"""

import contextlib
import errno
import fcntl
import hashlib
import itertools
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import IO


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:10]


def _stamp(path: Path) -> list[int]:
    """Survives a move, and changes if anything else writes the file."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _locked(path: Path) -> IO[str] | None:
    """None if a living command holds it."""
    while True:
        file = path.open("a+", encoding="ascii", errors="replace")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            file.close()
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return None
            raise
        with contextlib.suppress(FileNotFoundError):  # its last holder may just have removed it
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()


class Journal:
    """One run's, or what a killed run has left of it."""

    def __init__(self, path: Path, file: IO[str], *, is_twin: bool = False) -> None:
        self._path, self._file = path, file
        self.is_twin = is_twin  # the same command is running elsewhere
        self._folders: set[str] = set()
        self._placed: list[tuple[str, list[int]]] = []
        file.seek(0)
        for line in file:
            with contextlib.suppress(ValueError, TypeError):  # a kill may have cut it short
                self._remember(*json.loads(line))
        self._remove_partial_files()

    @classmethod
    def open(cls, out: Path, command: str) -> "Journal":
        """Also removes the partial files of any killed command that had the same result."""
        target = out.resolve()
        stem = f".partial-{_digest(target.name)}"
        for number in itertools.count():
            path = target.with_name(f"{stem}-{_digest(command)}-{number}.journal")
            try:
                file = _locked(path)
            except OSError:  # without locks, a killed run cannot be told from a living one
                path.unlink(missing_ok=True)
                path = target.with_name(f"{stem}-{secrets.token_hex(5)}.unlocked")
                return cls(path, path.open("a+", encoding="ascii"))
            if file is not None:
                break
        assert file is not None
        journal = cls(path, file, is_twin=number > 0)
        journal._close_dead_ones()
        return journal

    def _close_dead_ones(self) -> None:
        stem = self._path.name.rsplit("-", 2)[0]
        for other in self._path.parent.glob(f"{stem}-*.journal"):
            with contextlib.suppress(OSError):  # it may be another user's
                if other != self._path and (file := _locked(other)) is not None:
                    Journal(other, file).close(finished=False)

    def _remember(self, name: str, stamp: list[int] | None) -> None:
        if stamp is None:
            self._folders.add(name)
        else:
            self._placed.append((name, stamp))

    def _note(self, path: Path, stamp: list[int] | None = None) -> None:
        self._remember(str(path), stamp)
        self._file.write(f"\n{json.dumps([str(path), stamp])}")
        self._file.flush()

    def _remove_partial_files(self) -> None:
        for folder in self._folders:
            shutil.rmtree(Path(folder, self._path.stem), ignore_errors=True)

    def wrote(self, path: Path) -> bool:
        """Whether the file there is still one that this command, or a killed run of it, made."""
        return path.is_file() and (str(path.resolve()), _stamp(path)) in self._placed

    def draft(self, path: Path) -> Path:
        """Where to write a file, under its own name, before `place` moves it."""
        target = path.resolve()  # a link stays a link
        self._note(target.parent)
        folder = target.parent / self._path.stem / secrets.token_hex(4)
        folder.mkdir(parents=True)
        return folder / path.name

    def place(self, draft: Path, path: Path) -> None:
        target = path.resolve()
        if draft.parents[2] != target.parent:  # which may be on another disk
            draft = Path(shutil.move(draft, self.draft(path)))
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        self._note(target, _stamp(draft))
        draft.replace(target)

    def close(self, *, finished: bool) -> None:
        """An unfinished command that has placed files keeps its journal, for the rerun."""
        with contextlib.suppress(OSError), self._file:  # a full disk has been reported already
            self._remove_partial_files()
            if finished:
                self._close_dead_ones()
            if finished or not any(self.wrote(Path(name)) for name, _ in self._placed):
                self._path.unlink(missing_ok=True)
