"""The errors that users see. Each message names the element, the cause and the remedy."""

import difflib
import warnings
from collections.abc import Iterable


class FmuBuilderError(Exception):
    """The base of every error about a model, a file or a request."""


class ModelError(FmuBuilderError):
    """The model is incomplete, contradictory or unphysical."""


class UnknownNameError(FmuBuilderError, KeyError):
    """A name that the model or the result does not have."""

    __str__ = Exception.__str__  # KeyError would print the message in quotes.


class EquilibriumError(FmuBuilderError):
    """There is no equilibrium or steady motion as asked."""


class LinearizationError(FmuBuilderError):
    """The linear model, or the part of it that was read, does not exist."""


class ClosedFormError(FmuBuilderError):
    """A closed form is too large, or its input is outside the supported form."""


class SimulationError(FmuBuilderError):
    """A simulation could not start or go on."""


class ExportError(FmuBuilderError):
    """An FMU could not be built."""


class FileError(FmuBuilderError):
    """A file could not be read, understood or written."""


class FmuBuilderWarning(UserWarning):
    """The work went on, but the user should know something about the result."""


def warn(message: str) -> None:
    warnings.warn(message, FmuBuilderWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 8) -> str:
    """The names in quotes, cut short after `most`."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"The choices are {listing(choices, 12)}." if choices else "There are none."


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    return UnknownNameError(f"There is no {kind} {str(name)!r}. {suggestion(name, known)}")
