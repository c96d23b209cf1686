"""The zip file. The same contents give the same bytes."""

import stat
from collections.abc import Mapping
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from fmu_builder.files import PathLike, replacing

_UNIX = 3
_LEVEL = 4
"""On generated C it is three times as quick as the usual 6, for a file 5% larger."""


def write_archive(path: PathLike, contents: Mapping[str, bytes]) -> None:
    # Tools that only want the description find it first.
    names = sorted(contents, key=lambda name: (name != "modelDescription.xml", name))
    with replacing(path) as scratch, ZipFile(scratch, "w") as archive:
        for name in names:
            entry = ZipInfo(name)
            entry.create_system = _UNIX
            permissions = 0o755 if name.startswith("binaries/") else 0o644
            entry.external_attr = (stat.S_IFREG | permissions) << 16
            archive.writestr(entry, contents[name], ZIP_DEFLATED, _LEVEL)
