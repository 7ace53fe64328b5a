"""What a plugin saves, as JSON data. A numpy array becomes an object with its type, shape and bytes."""

from base64 import b64decode
from typing import Any

import msgspec
import numpy as np

_ARRAY = "numpy.ndarray"


def to_plain(learned: object) -> Any:
    """A copy made of JSON's types alone."""
    return msgspec.json.decode(msgspec.json.encode(learned, enc_hook=_encode))


def from_plain(data: Any) -> Any:
    """What `to_plain` was given, with lists for tuples and text for keys."""
    if isinstance(data, list):
        return [from_plain(item) for item in data]
    if not isinstance(data, dict):
        return data
    if _ARRAY in data:
        return np.frombuffer(b64decode(data["bytes"]), data[_ARRAY]).reshape(data["shape"]).copy()
    return {key: from_plain(value) for key, value in data.items()}


def _encode(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OV":
        return {_ARRAY: value.dtype.str, "shape": value.shape, "bytes": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(
        f"save() gave a {type(value).__name__}. Give dictionaries, lists, text, numbers or arrays."
    )
