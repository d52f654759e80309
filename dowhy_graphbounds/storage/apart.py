"""An object of the user's, such as an estimator, as a pickle within the pickle."""

from __future__ import annotations

import io
import pickle
from typing import Any

import cloudpickle

from ..errors import GraphBoundsError


def dump_apart(value: Any) -> bytes:
    """Raise `pickle.PicklingError` whatever the cause. cloudpickle also takes a lambda."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise pickle.PicklingError(str(error)) from error


def load_apart(stored: bytes, reader: type[pickle.Unpickler] = pickle.Unpickler) -> Any:
    try:
        return reader(io.BytesIO(stored)).load()
    except Exception as error:
        raise GraphBoundsError(
            "follow-up questions need what this result was computed with, and that cannot be "
            f"loaded here ({type(error).__name__}: {error}). Use the versions of Python and the "
            "libraries that saved it, or run the analysis again."
        ) from error
