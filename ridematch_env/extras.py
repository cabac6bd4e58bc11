"""How to get the libraries of an optional feature."""

import contextlib
import re
from importlib import metadata


def install_advice(extra: str) -> str:
    """A sentence with the command that installs `extra`, from a wheel or from a clone.

    It names the libraries themselves. `pip install ".[extra]"` works only inside a clone, and
    `ridematch-env[extra]` could send pip to an index, where that name is not ours.
    """
    with contextlib.suppress(metadata.PackageNotFoundError):
        lines = metadata.requires("ridematch-env") or []
        marked = (re.fullmatch(rf"(.+?) *; *extra == ['\"]{extra}['\"]", line) for line in lines)
        if libraries := [f'"{found[1]}"' for found in marked if found]:
            return f"Install the {extra} extra's libraries: pip install {' '.join(libraries)}"
    return f'In the folder of RideMatch\'s source, run: pip install ".[{extra}]"'
