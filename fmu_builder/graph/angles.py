"""Sines and cosines of sums of angles, in which the equations of a loop are shortest.

A product of sines and cosines is a short Fourier series. Added up, most of its terms cancel.
"""

from collections import defaultdict
from fractions import Fraction
from typing import Any

import sympy as sp

from fmu_builder.graph.polynomials import accumulate

_MOST_WAVES = 4000
"""For one sum, before any cancel. A longer one would be no pleasure to read either way."""

Multiples = tuple[int, ...]
"""k, in the angle k·θ."""


def with_angle_sums(expression: sp.Expr) -> sp.Expr:
    """With cos a cos b − sin a sin b as cos(a + b) and the like, in each sum that gets shorter."""
    return expression.xreplace(
        {old: new for old in expression.atoms(sp.Add) if (new := _shortened(old)) is not old}
    )


def _shortened(total: sp.Add) -> sp.Expr:
    if len(total.args) > _MOST_WAVES // 16:
        return total
    terms = [_parts(term) for term in total.args]
    angles = list(sp.ordered({wave.args[0] for _, _, waves in terms for wave in waves}))
    if len(angles) < 2 or sum(2 ** len(waves) for _, _, waves in terms) > _MOST_WAVES:
        return total
    series: dict[Any, Any] = {}
    for number, rest, waves in terms:
        for k, amplitude in _spectrum(waves, angles).items():
            # z e^(iφ) and its conjugate add up to 2 Re z cos φ − 2 Im z sin φ.
            if k >= (0,) * len(k):
                z = amplitude * (2 if any(k) else 1)
                for function, share in ((sp.cos, z.real), (sp.sin, -z.imag)):
                    if share:
                        accumulate(series, (rest, function, k), number * Fraction(share))
    if len(series) >= len(terms):
        return total
    return sp.Add(*(
        sp.sympify(number) * rest * function(sp.Add(*map(sp.Mul, k, angles)))
        for (rest, function, k), number in series.items()
    ))  # fmt: skip


def _parts(term: sp.Expr) -> tuple[Fraction | float, sp.Expr, list[sp.Expr]]:
    """Its number, its other factors, and its sines and cosines, each as often as it is a factor."""
    number, product = term.as_coeff_Mul()
    waves, others = [], []
    for factor in sp.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        if isinstance(base, sp.sin | sp.cos) and exponent.is_Integer and exponent > 0:
            waves += [base] * int(exponent)
        else:
            others.append(factor)
    exact = Fraction(number.p, number.q) if number.is_Rational else float(number)
    return exact, sp.Mul(*others), waves


def _spectrum(waves: list[sp.Expr], angles: list[sp.Expr]) -> dict[Multiples, complex]:
    """The product as Σ z e^(i k·θ). Halving is exact in floats."""
    spectrum = {(0,) * len(angles): 1 + 0j}
    for wave in waves:
        place, before, spectrum = angles.index(wave.args[0]), spectrum, defaultdict(complex)
        for k, z in before.items():
            for sign in (1, -1):
                half = 0.5 if isinstance(wave, sp.cos) else -0.5j * sign
                spectrum[*k[:place], k[place] + sign, *k[place + 1 :]] += z * half
    return spectrum
