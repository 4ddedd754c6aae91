"""The folder that holds a saved result: written whole or not at all, and checked when it is opened."""

import hashlib
import json
import math
import os
import platform
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.report.saved.locking import locked

FORMAT = "rfaded-jax"
FORMAT_VERSION = 1
RECORD = "result.json"

Directory = str | os.PathLike[str]

_LIBRARIES = ("rfaded-jax", "jax", "jaxlib", "numpy", "scipy", "optax", "numpyro", "arviz")
_STAGE, _LOCK = ".saving-", "lock"


def plain(value: Any) -> Any:
    """The value in the types of strict JSON. NaN and the infinities become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    """Write result.json, which names its "kind" and lists the folder's other files. Call it last."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": record["kind"]}
    trailer = {
        "saved": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
        "files": {name: _checksum(folder / name) for name in _contents(folder)},
    }
    text = json.dumps(plain({**header, **record, **trailer}), indent=1, allow_nan=False)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def check_destination(
    directory: Directory, names: Iterable[str], *, overwrite: bool, inputs: Iterable[Directory] = ()
) -> None:
    """Raise unless a result with these files or subfolders could be saved, with no loss of `inputs`.

    It changes nothing, but for undoing a save that was killed.
    """
    folder = Path(directory).expanduser()
    with _explaining(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, and a result is saved in a folder. Choose another name.")
        tempfile.TemporaryFile(dir=nearest).close()
        _recover(folder)
        earlier = _replaceable(folder, names, overwrite)
        for path in filter(os.path.isfile, map(os.path.expanduser, inputs)):
            if any((folder / name).samefile(path) for name in earlier):
                raise InputError(
                    f"{path} is an input, and would be lost with the result that it is part of. "
                    "Choose another folder, or give a copy of it."
                )


@contextmanager
def writing(
    directory: Directory, names: Iterable[str], *, overwrite: bool, inputs: Iterable[Directory] = ()
) -> Iterator[Path]:
    """Give an empty folder to fill. Its files move into `directory` only if all goes well."""
    check_destination(directory, names, overwrite=overwrite, inputs=inputs)
    folder = Path(directory).expanduser()
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    with _explaining(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Inside the destination, so that every move stays on one file system and is atomic.
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
        try:
            with locked(stage / _LOCK):
                (stage / "new").mkdir()
                yield stage / "new"
                _swap_in(stage, folder, overwrite)
        finally:
            # Keep the stage if the rollback failed too: it then holds the only copy of the earlier result.
            if (folder / RECORD).exists() or not (stage / "old" / RECORD).exists():
                shutil.rmtree(stage, ignore_errors=True)
            _remove_if_empty(missing)


def _swap_in(stage: Path, folder: Path, overwrite: bool) -> None:
    """Move the staged files in. The old record goes first and the new comes last, so none is read mixed."""
    new = sorted(_contents(stage / "new"), key=lambda name: name == RECORD)
    old = _replaceable(folder, new, overwrite)
    _check_basis_stays(stage / "new", folder, old)
    for name in new:
        with open(stage / "new" / name, "r+b") as file:
            os.fsync(file.fileno())
    moves = [(folder / name, stage / "old" / name) for name in old]
    moves += [(stage / "new" / name, folder / name) for name in new]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise
    finally:
        _prune(folder, (*old, *new))


def _check_basis_stays(new: Path, folder: Path, old: list[str]) -> None:
    """Refuse to replace a fit or posterior with its own forecast, the one result that keeps no copy of it."""
    ours = _read_record(new) if old and (new / RECORD).exists() else {}
    if ours.get("kind") != "forecast" or ours.get("score"):
        return
    for path in (folder / name for name in old if Path(name).name == RECORD):
        theirs = _read_record(path.parent)
        if (
            theirs.get("kind") in ("fit", "posterior")
            and theirs.get("model") == ours["model"]
            and theirs["files"].get("observations.csv") == ours["files"]["observations.csv"]
        ):
            raise InputError(
                f"{path.parent} holds the {theirs['kind']} that this forecast was made from, which would be "
                "lost. Choose another folder."
            )


def _recover(folder: Path) -> None:
    """Undo each save that was killed, and remove its stage."""
    for stage in sorted(folder.glob(f"{_STAGE}*/")):
        parts = list(stage.iterdir())
        if any(map(os.path.islink, (stage, *parts))) or {p.name for p in parts} - {"new", "old", _LOCK}:
            continue
        with locked(stage / _LOCK) as abandoned:
            if not abandoned:
                raise InputError(f"Another run is saving in {folder}. Wait for it, or choose another folder.")
            unfinished = (stage / "new" / RECORD).exists()
            if unfinished and not (folder / RECORD).exists():
                _move_back(stage, folder)
            replaced = not unfinished and (folder / RECORD).exists()
        if replaced or not _contents(stage / "old"):
            shutil.rmtree(stage, ignore_errors=True)


def _move_back(stage: Path, folder: Path) -> None:
    """Reverse the moves of `_swap_in`, in steps that can themselves be killed and taken up again."""
    try:
        new = _read_record(stage / "new")["files"]
    except InputError:
        return  # The record was still being written, so nothing had moved.
    for name, checksum in new.items():
        moved = _lies_in(folder, name) and not (stage / "new" / name).exists()
        if moved and _checksum(folder / name) == checksum:
            os.replace(folder / name, stage / "new" / name)
    for name in sorted(_contents(stage / "old"), key=lambda name: name == RECORD):
        if os.path.lexists(folder / name):
            raise InputError(
                f"A save in {folder} was cut short, and {name} is in the way of the earlier result, "
                f"which lies in {stage.name}. Move {name} elsewhere."
            )
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(stage / "old" / name, folder / name)
    _prune(folder, filter(lambda name: _lies_in(stage / "new", name), new))


def _replaceable(folder: Path, names: Iterable[str], overwrite: bool) -> list[str]:
    """The files of an earlier result, its record first. Raises if saving would lose any unasked."""
    earlier = []
    if os.path.lexists(folder / RECORD):
        try:
            record = _read_record(folder)
        except InputError:
            raise InputError(
                f"{folder / RECORD} is damaged or not from rfaded-jax, so it is left alone. "
                "Choose another folder, or delete it."
            ) from None
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} holds a result in the newer format {record['format_version']}, so it is left "
                "alone. Choose another folder, or upgrade rfaded-jax."
            )
        if not overwrite:
            raise InputError(
                f"{folder} already holds a result. Choose another folder, "
                "or replace it with --overwrite (overwrite=True)."
            )
        earlier = [name for name in dict.fromkeys([RECORD, *record["files"]]) if _lies_in(folder, name)]
    for name in names:
        if os.path.lexists(folder / name) and not any(Path(own).is_relative_to(name) for own in earlier):
            raise InputError(
                f"{folder / name} is in the way, and is no part of a result. Move it, or save elsewhere."
            )
    return earlier


@dataclass(frozen=True)
class Saved:
    """A saved result that has been opened: its folder, and the contents of its result.json."""

    folder: Path
    record: dict[str, Any]

    @classmethod
    def open(cls, directory: Directory) -> "Saved":
        """Read the record in a folder, which may also be named by its result.json."""
        folder = Path(directory).expanduser()
        if folder.name == RECORD and folder.is_file():
            folder = folder.parent
        if not os.path.isfile(folder / RECORD):
            with suppress(OSError):
                _recover(folder)
        if not os.path.isfile(folder / RECORD):
            cause = f"has no {RECORD}" if os.path.isdir(folder) else "is no folder"
            raise InputError(f"{folder} {cause}. Give a folder that was written by save or --out.")
        record = _read_record(folder)
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} is in format version {record['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade rfaded-jax."
            )
        return cls(folder, record)

    def file(self, name: str) -> Path:
        """The path of one of the result's files, once it is known to be as it was saved."""
        if name not in self.record["files"] or not _lies_in(self.folder, name):
            raise damaged(self.folder, f"{name} is missing")
        if _checksum(self.folder / name) != self.record["files"][name]:
            raise damaged(self.folder, f"{name} has changed since it was saved")
        return self.folder / name


def damaged(folder: Path, cause: str) -> InputError:
    """The error for a saved result that cannot be trusted."""
    return InputError(
        f"The result in {folder} is damaged: {cause}. Restore it from a copy, or compute it again."
    )


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError) as error:
        raise damaged(folder, f"{RECORD} cannot be read ({error})") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{folder / RECORD} is not from rfaded-jax. Give a folder written by save or --out.")
    version = record.get("format_version")
    if not isinstance(version, int) or not (
        version > FORMAT_VERSION or isinstance(record.get("files"), dict)
    ):
        raise damaged(folder, f"{RECORD} lacks its format version or its list of files")
    return {"files": {}} | record


def _lies_in(folder: Path, name: str) -> bool:
    """Whether a name from a record is a file inside the folder. A record may have come from anywhere."""
    path = folder / name
    return os.path.isfile(path) and path.parent.resolve().is_relative_to(folder.resolve())


def _contents(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _checksum(path: Path) -> str:
    content = path.read_bytes()
    # Git and file transfers change the line ends of text, which changes no number.
    if path.suffix in (".csv", ".json", ".txt"):
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Remove the subfolders that these files have left empty."""
    subfolders = {parent for name in names for parent in Path(name).parents[:-1]}
    _remove_if_empty(folder / name for name in sorted(subfolders, reverse=True))


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _explaining(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot save in {folder}: {error.strerror or error}. Choose another folder."
        ) from error
