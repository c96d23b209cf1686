"""The platforms that binaries are built for."""

import platform as this_machine
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass

from fmu_components.errors import ExportError, suggestion


@dataclass(frozen=True)
class Platform:
    name: str
    """As FMI 3 spells it: the processor, then the system."""
    target: str
    """As the compiler spells it, with the oldest system version that can load the binary."""
    suffix: str

    @property
    def system(self) -> str:
        return self.name.partition("-")[2]


PLATFORMS = {
    platform.name: platform
    for platform in (
        Platform("x86_64-linux", "x86_64-linux-gnu.2.17", ".so"),
        Platform("aarch64-linux", "aarch64-linux-gnu.2.17", ".so"),
        Platform("x86_64-windows", "x86_64-windows-gnu", ".dll"),
        Platform("x86_64-darwin", "x86_64-macos.11.0", ".dylib"),
        Platform("aarch64-darwin", "aarch64-macos.11.0", ".dylib"),
    )
}

_MACS = ("x86_64-darwin", "aarch64-darwin")
_GROUPS = {
    "all": tuple(PLATFORMS),
    "windows": ("x86_64-windows",),
    "win64": ("x86_64-windows",),
    "linux": ("x86_64-linux",),
    "linux64": ("x86_64-linux",),
    "macos": _MACS,
    "darwin": _MACS,
    "darwin64": _MACS,
}


def host() -> Platform:
    """The platform whose libraries this Python process can load."""
    if sys.platform == "win32":
        # An x86-64 Python on an ARM computer loads x86-64 libraries.
        name = sysconfig.get_platform().replace("win-amd64", "x86_64-windows")
    else:
        name = f"{this_machine.machine().replace('arm64', 'aarch64')}-{sys.platform}"
    if name not in PLATFORMS or sys.maxsize < 2**32:
        raise ExportError(
            f"Binaries cannot be built for this Python ({sysconfig.get_platform()}). Name the "
            f"platforms to export for ({', '.join(PLATFORMS)}), or use runtime='python'."
        )
    return PLATFORMS[name]


def select(names: str | Iterable[str] | None) -> list[Platform]:
    """The platforms by name or group, each once, in a fixed order. None is host and Windows."""
    if names is None:
        names = ("host", "windows")
    elif isinstance(names, str) or not isinstance(names, Iterable):
        names = (names,)
    chosen: set[str] = set()
    for name in names:
        folded = str(name).strip().casefold()
        if folded == "host":
            chosen.add(host().name)
        elif folded in PLATFORMS or folded in _GROUPS:
            chosen.update(_GROUPS.get(folded, (folded,)))
        else:
            known = [*PLATFORMS, "host", "windows", "linux", "macos", "all"]
            raise ExportError(f"There is no platform {name!r}. {suggestion(name, known)}")
    return [platform for platform in PLATFORMS.values() if platform.name in chosen]
