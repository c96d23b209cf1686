"""The compiler and its cache."""

import ctypes
import os
import subprocess
import sys
import time

import pytest

from fmu_builder import ExportError
from fmu_builder.native import cache
from fmu_builder.native.compiler import build_library
from fmu_builder.native.platforms import PLATFORMS, host, select

SOURCES = {
    "answer.c": '#include "answer.h"\nEXPORT int answer(void) { return ANSWER + offset(); }\n',
    "answer.h": '#include "number.h"\n#ifdef _WIN32\n#define EXPORT __declspec(dllexport)\n#else\n'
    '#define EXPORT __attribute__((visibility("default")))\n#endif\nint offset(void);\n',
    "number.h": "#define ANSWER 40\n",
    "offset.c": "int offset(void) { return 2; }\n",
}


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """With none of our entries. It borrows the compiler's own, which take seconds to make."""
    build_library(SOURCES)
    folder = tmp_path / "mémoire cache"
    folder.mkdir()
    if sys.platform != "win32":
        (folder / "zig").symlink_to(cache.cache_folder() / "zig")
    monkeypatch.setenv("FMU_BUILDER_CACHE", str(folder))
    return folder


def answer(library):
    return ctypes.CDLL(str(library)).answer()


def test_only_what_a_changed_header_reaches_is_compiled_again(empty_cache):
    assert answer(build_library(SOURCES)) == 42
    assert answer(build_library(SOURCES | {"number.h": "#define ANSWER 1\n"})) == 3
    objects = sorted(path.name for path in empty_cache.glob("built/*/[ao]*.o"))
    assert objects == ["answer.o", "answer.o", "offset.o"]


def test_another_cache_gives_the_same_bytes(request):
    first = build_library(SOURCES)
    request.getfixturevalue("empty_cache")
    second = build_library(SOURCES)
    assert first != second
    assert first.read_bytes() == second.read_bytes()


def test_processes_can_build_the_same_library_at_once(empty_cache):
    script = (
        "import ctypes; from fmu_builder.native.compiler import build_library;"
        f"print(ctypes.CDLL(str(build_library({SOURCES!r}))).answer())"
    )
    command = [sys.executable, "-c", script]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    assert [int(process.communicate(timeout=200)[0]) for process in processes] == [42] * 3


def test_warnings_are_errors_only_on_request(monkeypatch):
    sloppy = SOURCES | {"offset.c": "int offset(void) { int unused; return 2; }\n"}
    monkeypatch.setenv("FMU_BUILDER_WERROR", "0")
    assert answer(build_library(sloppy)) == 42
    monkeypatch.setenv("FMU_BUILDER_WERROR", "1")
    with pytest.raises(ExportError, match="unused variable"):
        build_library(sloppy)


def test_a_cache_that_cannot_be_written_names_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FMU_BUILDER_CACHE", str(tmp_path / "file"))
    with pytest.raises(ExportError, match="FMU_BUILDER_CACHE"):
        build_library(SOURCES)


def test_a_full_cache_drops_what_was_unused_longest(empty_cache, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    paths = [cache.entry("file", str(days)) for days in range(4)]
    for days, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        path.write_bytes(bytes(100))
        os.utime(path.parent, (time.time() - days * 90_000,) * 2)
    cache.trim()
    assert [path.exists() for path in paths] == [True, True, False, False]


def test_platforms_are_chosen_by_name_or_group():
    assert {platform.name for platform in select(None)} == {host().name, "x86_64-windows"}
    assert select("all") == select(["macOS", "win64", "linux", "aarch64-linux"])
    assert len(select("all")) == len(PLATFORMS) == 5
    with pytest.raises(ExportError, match="Did you mean 'windows'"):
        select("widnows")
