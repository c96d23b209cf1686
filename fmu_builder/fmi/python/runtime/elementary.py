"""The functions in the equations. Outside their domains they give NaN or infinity, as in C.

Python's own would raise, although both branches of a piecewise expression are evaluated.
"""

import math
import operator
from collections.abc import Callable

import numpy as np


def _lenient(quick: Callable[..., float], careful: np.ufunc) -> Callable[..., float]:
    def function(*arguments: float) -> float:
        try:
            return quick(*arguments)
        except (ArithmeticError, ValueError):
            return float(careful(*arguments))

    return function


def _through_numpy(careful: np.ufunc) -> Callable[..., float]:
    return lambda *arguments: float(careful(*map(float, arguments)))


divide = _lenient(operator.truediv, np.divide)
sqrt = _lenient(math.sqrt, np.sqrt)
power = _lenient(math.pow, np.power)
exp = _lenient(math.exp, np.exp)
expm1 = _lenient(math.expm1, np.expm1)
log = _lenient(math.log, np.log)
log1p = _lenient(math.log1p, np.log1p)
sin = _lenient(math.sin, np.sin)
cos = _lenient(math.cos, np.cos)
tan = _lenient(math.tan, np.tan)
asin = _lenient(math.asin, np.arcsin)
acos = _lenient(math.acos, np.arccos)
sinh = _lenient(math.sinh, np.sinh)
cosh = _lenient(math.cosh, np.cosh)
acosh = _lenient(math.acosh, np.arccosh)
atanh = _lenient(math.atanh, np.arctanh)
fmod = _lenient(math.fmod, np.fmod)
atan, atan2, tanh, asinh, erf = math.atan, math.atan2, math.tanh, math.asinh, math.erf
hypot, fabs, copysign = math.hypot, math.fabs, math.copysign
sign, floor, ceil, fmin, fmax = map(_through_numpy, (np.sign, np.floor, np.ceil, np.fmin, np.fmax))
inf, nan = math.inf, math.nan
