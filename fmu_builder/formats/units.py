"""Units as people write them: `N`, `kN*m`, `N·m/rad`, `deg/s`, `m/s²`, `kg.m2`."""

import math
import re
import unicodedata
from typing import NamedTuple

BASES = ("kg", "m", "s", "A", "rad")
LONGEST = 40


class Unit(NamedTuple):
    """`factor` times the product of BASES, each to its exponent."""

    factor: float = 1.0
    exponents: tuple[int, ...] = (0,) * len(BASES)

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        pairs = zip(self.exponents, other.exponents, strict=True)
        return Unit(self.factor * other.factor**power, tuple(a + power * b for a, b in pairs))


def _unit(factor: float = 1.0, **exponents: int) -> Unit:
    return Unit(factor, tuple(exponents.get(base, 0) for base in BASES))


_FORCE, _TORQUE = {"kg": 1, "m": 1, "s": -2}, {"kg": 1, "m": 2, "s": -2}
_POUND = 4.4482216152605
_PREFIXES = {"μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6}
# Spellings, the prefixes that they take, and the unit. Left out as ambiguous: g (a gram or an
# acceleration), lb (a mass or a force) and nm (a length, or a torque in lower case).
_TABLE = (
    ("1 -", "", _unit()),
    ("%", "", _unit(0.01)),
    ("kg", "", _unit(kg=1)),
    ("m", "μumck", _unit(m=1)),
    ("meter meters metre metres", "", _unit(m=1)),
    ("in inch inches", "", _unit(0.0254, m=1)),
    ("ft", "", _unit(0.3048, m=1)),
    ("s sec", "μum", _unit(s=1)),
    ("secs second seconds", "", _unit(s=1)),
    ("millisecond milliseconds", "", _unit(1e-3, s=1)),
    ("ns", "", _unit(1e-9, s=1)),
    ("min minutes", "", _unit(60, s=1)),
    ("h hours", "", _unit(3600, s=1)),
    ("Hz", "k", _unit(s=-1)),
    ("rad", "μum", _unit(rad=1)),
    ("radian radians", "", _unit(rad=1)),
    ("deg degree degrees °", "", _unit(math.pi / 180, rad=1)),
    ("rev", "", _unit(math.tau, rad=1)),
    ("rpm", "", _unit(math.tau / 60, rad=1, s=-1)),
    ("N", "μumckM", _unit(1, **_FORCE)),
    ("newton newtons", "", _unit(1, **_FORCE)),
    ("kgf", "", _unit(9.80665, **_FORCE)),
    ("lbf", "", _unit(_POUND, **_FORCE)),
    ("Ns", "", _unit(kg=1, m=1, s=-1)),
    ("Nm J", "mk", _unit(1, **_TORQUE)),
    ("Ncm", "", _unit(1e-2, **_TORQUE)),
    ("Nmm", "", _unit(1e-3, **_TORQUE)),
    ("Nms", "", _unit(kg=1, m=2, s=-1)),
    ("W", "mk", _unit(kg=1, m=2, s=-3)),
    ("Pa", "kM", _unit(kg=1, m=-1, s=-2)),
    ("bar", "m", _unit(1e5, kg=1, m=-1, s=-2)),
    ("psi", "", _unit(_POUND / 0.0254**2, kg=1, m=-1, s=-2)),
    ("A", "mk", _unit(A=1)),
    ("V", "mk", _unit(kg=1, m=2, s=-3, A=-1)),
)
_UNITS = {
    prefix + spelling: unit.times(_unit(_PREFIXES.get(prefix, 1.0)))
    for spellings, prefixes, unit in _TABLE
    for spelling in spellings.split()
    for prefix in ("", *prefixes)
}
_FACTOR = re.compile(r"([^\W\d]+|°|%|1)(?:\^?(-?\d)|\^\((-?\d)\))?")


def parse_unit(text: str) -> Unit | None:
    """The unit, or None if it is unknown or ambiguous."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    plain = plain.replace("−", "-").replace("**", "^")
    if plain in _UNITS or not plain:
        return _UNITS.get(plain, Unit())
    if len(plain) > LONGEST:
        return None
    unit = Unit()
    for index, part in enumerate(map(str.strip, plain.split("/"))):
        bracketed = part.startswith("(") and part.endswith(")")
        factors = re.split(r"\s*[*·⋅.]\s*|\s+|-(?!\d)", part[1:-1] if bracketed else part)
        if index and len(factors) > 1 and not bracketed:
            return None  # N/m s could be N·s/m or N/(m·s).
        for factor in factors:
            match = _FACTOR.fullmatch(factor)
            base = _named(match[1]) if match else None
            if match is None or base is None:
                return None
            unit = unit.times(base, int(match[2] or match[3] or 1) * (-1 if index else 1))
    return unit


def _named(name: str) -> Unit | None:
    """The unit of this name, in another letter case if that leaves only one."""
    if name in _UNITS:
        return _UNITS[name]
    alike = {unit for known, unit in _UNITS.items() if known.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 and name != "nm" else None
