"""C sources to a shared library, for any platform, with the compiler of the ziglang package.

The same sources give the same bytes. With FMU_BUILDER_WERROR=1, a warning is an error.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import metadata, resources
from importlib.util import find_spec
from pathlib import Path

from fmu_builder.native import cache as store
from fmu_builder.native.platforms import Platform, host
from fmu_builder.progress import announce
from fmu_components.errors import ExportError

# Without contraction, every processor rounds a * b + c alike.
_FLAGS = "-std=c99 -O2 -g0 -fPIC -fvisibility=hidden -ffp-contract=off -fno-math-errno"
# On long straight-line code, looking for vectors costs a third of the time and gains nothing.
_GENERATED = ["-fno-slp-vectorize"]
_STRICT = "-Wall -Wextra -Wpedantic -Wshadow -Wstrict-prototypes -Wvla -Werror"
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*"([^"]+)"', re.MULTILINE)
_WINDOWS = resources.files("fmu_builder.native") / "windows"


def build_library(
    sources: Mapping[str, str], platform: Platform | None = None, name: str = "model"
) -> Path:
    """Compile every .c file and link them. The result lives in the cache: do not change it.

    `sources` maps plain file names to the text of .c and .h files. An object is compiled again
    only when its file, or a header that it includes, has changed. Symbols are hidden unless
    they are marked for export. The default platform is this machine.
    """
    return build_libraries(sources, [platform or host()], name)[0]


def build_libraries(
    sources: Mapping[str, str], platforms: Sequence[Platform], name: str = "model"
) -> list[Path]:
    """As `build_library`, for several platforms at once."""
    stem = re.sub(r"[^A-Za-z0-9_]", "_", name)[:100] or "model"
    builds = [_Build(sources, platform, stem) for platform in platforms]
    missing = [build for build in builds if not store.is_cached(build.library)]
    if missing:
        _make(missing)
        store.trim()
    return [build.library for build in builds]


def _make(builds: Sequence["_Build"]) -> None:
    units = [
        (build, file)
        for build in builds
        for file, path in build.objects.items()
        if not store.is_cached(path)
    ]
    # The longest goes first, so that no processor is left with it at the end.
    units.sort(key=lambda unit: len(unit[0].sources[unit[1]]), reverse=True)
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        jobs = [pool.submit(build.compile, file) for build, file in units]
        for done, job in enumerate(jobs):
            announce("Compiling", done / len(jobs))
            job.result()
        announce("Linking (the first time for a platform takes some seconds)")
        list(pool.map(_Build.link, builds))
    finally:
        pool.shutdown(cancel_futures=True)


class _Build:
    """One library for one platform: where its parts belong in the cache, and how to make them."""

    def __init__(self, sources: Mapping[str, str], platform: Platform, stem: str) -> None:
        self.platform = platform
        self.sources = dict(sources)
        if platform.system == "windows":
            for file in ("windows_startup.c", "ucrtbase.def"):
                self.sources[file] = (_WINDOWS / file).read_text(encoding="utf-8")
        self.flags = ["-target", platform.target, *_FLAGS.split()]
        if os.environ.get("FMU_BUILDER_WERROR", "0") not in ("", "0"):
            self.flags += _STRICT.split()
        self.objects = {
            file: store.entry(
                file.removesuffix(".c") + ".o",
                _version(),
                *self._flags_for(file),
                *(text for pair in self._with_headers(file).items() for text in pair),
            )
            for file in sorted(self.sources)
            if file.endswith(".c")
        }
        library = stem + platform.suffix
        self.link_flags = ["-target", platform.target, "-shared", "-O2", "-s"]
        self.link_flags += {
            "linux": ["-lm", "-Wl,--no-undefined"],
            # The MinGW runtime would take minutes to build. windows_startup.c stands in for it.
            "windows": ["-nostdlib", "ucrtbase.lib"],
            "darwin": [f"-Wl,-install_name,@rpath/{library}"],
        }[platform.system]
        keys = (path.parent.name for path in self.objects.values())
        self.library = store.entry(library, *self.link_flags, *keys)

    def _flags_for(self, file: str) -> list[str]:
        return self.flags + (_GENERATED if file.startswith("generated_") else [])

    def _with_headers(self, file: str) -> dict[str, str]:
        files = [file]
        for including in files:
            for header in _INCLUDE.findall(self.sources[including]):
                if header in self.sources and header not in files:
                    files.append(header)
        return {name: self.sources[name] for name in files}

    def compile(self, file: str) -> None:
        result = self.objects[file]
        with store.workshop() as folder:
            for name, text in self._with_headers(file).items():
                (folder / name).write_bytes(text.encode())
            self._run(["cc", *self._flags_for(file), "-c", file, "-o", result.name], folder)
            store.keep(folder / result.name, result)

    def link(self) -> None:
        with store.workshop() as folder:
            # Relative names keep the cache's path out of the library and off the command line.
            for path in self.objects.values():
                shutil.copyfile(path, folder / path.name)
            if self.platform.system == "windows":
                (folder / "ucrtbase.def").write_bytes(self.sources["ucrtbase.def"].encode())
                imports = ["-m", "i386:x86-64", "-d", "ucrtbase.def", "-l", "ucrtbase.lib"]
                self._run(["dlltool", *imports], folder)
            objects = [path.name for path in self.objects.values()]
            self._run(["cc", *objects, *self.link_flags, "-o", self.library.name], folder)
            store.keep(folder / self.library.name, self.library)

    def _run(self, arguments: Iterable[str], folder: Path) -> None:
        # Search paths meant for the system's compiler would let its headers and libraries in.
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("ZIG_") and name not in ("CPATH", "C_INCLUDE_PATH")
        }
        environment["ZIG_GLOBAL_CACHE_DIR"] = str(store.cache_folder() / "zig")
        environment["ZIG_LOCAL_CACHE_DIR"] = str(folder / "zig")
        try:
            done = subprocess.run(
                [_zig(), *arguments],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
            )
        except OSError as error:
            raise ExportError(
                f"The C compiler '{_zig()}' cannot be run: {error.strerror or error}. "
                "Reinstall the ziglang package, or export with runtime='python'."
            ) from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()[:4000]
            raise ExportError(
                f"The C compiler failed for {self.platform.name} (status {done.returncode}). If "
                f"its message points into '{store.cache_folder()}', delete that folder.\n{said}"
            )


@cache
def _zig() -> Path:
    package = find_spec("ziglang")
    if package is None or package.origin is None:
        raise ExportError(
            "The C compiler is missing. Install the ziglang package, or export with "
            "runtime='python'."
        )
    return Path(package.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")


@cache
def _version() -> str:
    _zig()
    return metadata.version("ziglang")
