"""Read a NumPy archive that may be damaged, or far larger than it looks."""

import math
import zipfile
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...core import RideMatchError


def read_arrays(
    path: str | PathLike[str], max_bytes: int, *, advice: str = "Check that it is the right file."
) -> dict[str, NDArray[Any]]:
    """The arrays of an `.npz` file, by name, as `numpy.load` gives them without pickles.

    Raises `RideMatchError` for any damage, and before it allocates anything for a file that
    unpacks to over `max_bytes` (the message then ends with `advice`) or claims more than it holds.
    """
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
                size = sum(entry.file_size for entry in entries)
                if size <= max_bytes:
                    return {
                        entry.filename[:-4]: _read(archive.open(entry), entry.file_size)
                        for entry in entries
                    }
        except Exception as error:  # zipfile and NumPy raise a dozen kinds, by where the damage is.
            raise RideMatchError(f"{path} is damaged, or is not an .npz file ({error}).") from None
    raise RideMatchError(
        f"{path} is too large: it unpacks to {size / 1e6:,.0f} MB, and the limit is "
        f"{max_bytes / 1e6:,.0f} MB. {advice}"
    )


def _read(member: IO[bytes], size: int) -> NDArray[Any]:
    npy = np.lib.format
    with member:
        short = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(
            member
        )
        if math.prod(shape) * max(dtype.itemsize, 1) > size:
            raise ValueError(f"an array of {size:,} bytes claims the shape {shape}")
        member.seek(0)
        array: NDArray[Any] = npy.read_array(member, allow_pickle=False)
        if member.read(1):  # Only reading to the end makes zipfile compare the checksum.
            raise ValueError("an array is longer than its header says")
        return array
