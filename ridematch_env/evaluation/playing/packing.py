"""Sends objects that hold a user's code to another process."""

import contextlib
import io
import os
import pickle
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from ...core import RideMatchError
from ...core.runtime.files import importable_from
from ...core.value import find_function
from ...envs.episodes.arguments import HOW_TO_NAME, importable_name


def pack(value: object, what: str) -> bytes:
    """For `unpack`. `what` names the value in the error, if it cannot be sent."""
    for pickler in (cloudpickle.Pickler, _NamingPickler):
        buffer = io.BytesIO()
        pickle.dump(os.getcwd(), buffer)  # The user's modules may be there and nowhere else.
        try:
            pickler(buffer).dump(value)
            return buffer.getvalue()
        except Exception as error:  # An object can refuse with any error that it likes.
            cause = str(error).rstrip(".")
    raise RideMatchError(
        f"{what} cannot be sent to a worker: {cause}. Make the policy and the travel model "
        f"picklable, or play in this process. {HOW_TO_NAME}"
    )


def unpack(message: bytes) -> Any:
    buffer = io.BytesIO(message)
    with importable_from(pickle.load(buffer)):
        return _NamingUnpickler(buffer).load()


class _NamingPickler(cloudpickle.Pickler):
    """Sends by name each function or callable object that a module holds."""

    def persistent_id(self, value: object) -> str | None:
        if callable(value) and not isinstance(value, type):
            with contextlib.suppress(RideMatchError):
                name = importable_name(value)
                return None if name.startswith("__main__:") else name
        return None


class _NamingUnpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return find_function("a worker", name)
