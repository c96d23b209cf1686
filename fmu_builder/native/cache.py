"""Built files, kept by what they were built from.

An entry is made in a private folder and then renamed into place, so processes need no lock:
two that build the same entry make the same bytes.
"""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from fmu_components.errors import ExportError

MOST_BYTES = 1_000_000_000
"""Past this size, the entries that have been unused for longest are removed."""
_DAY = 24 * 3600


def cache_folder() -> Path:
    """The user's cache folder, or the one that FMU_BUILDER_CACHE names."""
    chosen = os.environ.get("FMU_BUILDER_CACHE")
    if chosen:
        return Path(chosen).expanduser().absolute()
    return user_cache_path("fmu-builder", appauthor=False)


def entry(file_name: str, *ingredients: str) -> Path:
    """Where the file that is built from these ingredients belongs, whether or not it exists."""
    digest = hashlib.sha256("\0".join((file_name, *ingredients)).encode()).hexdigest()
    return cache_folder() / "built" / digest[:32] / file_name


def is_cached(path: Path) -> bool:
    """Whether the entry exists. Asking counts as using it."""
    with suppress(OSError):
        os.utime(path.parent)
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


def keep(built: Path, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        built.replace(path)
    except PermissionError:
        # Windows cannot replace a library that another process has just built and loaded.
        if not is_cached(path):
            raise


@contextmanager
def workshop() -> Iterator[Path]:
    """An empty private folder, on the cache's file system."""
    try:
        parent = cache_folder() / "built"
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    except OSError as error:
        raise ExportError(
            f"Cannot build in the cache folder '{cache_folder()}': {error.strerror or error}. "
            "Set the environment variable FMU_BUILDER_CACHE to a folder that you can write to."
        ) from None


def trim() -> None:
    """At most once a day, bring the cache within MOST_BYTES. Today's entries always stay."""
    stamp = cache_folder() / "trimmed"
    yesterday = time.time() - _DAY
    with suppress(OSError):  # Another process may be trimming too.
        if stamp.exists() and stamp.stat().st_mtime > yesterday:
            return
        stamp.touch()
        used = {folder: folder.stat().st_mtime for folder in (cache_folder() / "built").iterdir()}
        total = 0
        for folder in sorted(used, key=used.__getitem__, reverse=True):
            total += sum(file.stat().st_size for file in folder.iterdir())
            if total > MOST_BYTES and used[folder] < yesterday:
                shutil.rmtree(folder)
