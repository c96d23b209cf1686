"""Dataclasses as JSON, to the last bit: the model's description, and saved states."""

import json
from dataclasses import dataclass
from typing import Any, dataclass_transform

import numpy as np

_KINDS: dict[str, type] = {}


@dataclass_transform()
class Record:
    """Each subclass is a dataclass of numbers, text, lists, arrays and other records."""

    def __init_subclass__(cls) -> None:
        _KINDS[cls.__name__] = dataclass(cls)


def encode(value: object) -> bytes:
    return json.dumps(value, default=_plain).encode()


def decode(text: bytes) -> Any:
    return json.loads(text, object_hook=_revived)


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return {"record": type(value).__name__, **vars(value)}
    if isinstance(value, np.ndarray):
        return {"array": value.dtype.name, "shape": value.shape, "values": value.ravel().tolist()}
    return value.item()


def _revived(fields: dict[str, Any]) -> Any:
    if "array" in fields:
        return np.array(fields["values"], dtype=fields["array"]).reshape(fields["shape"])
    return _KINDS[fields.pop("record")](**fields)
