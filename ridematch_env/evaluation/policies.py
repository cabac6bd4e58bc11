"""From a policy's name to a fresh policy for one day."""

from __future__ import annotations

import contextlib
import difflib
import functools
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from ..core import Clairvoyant, Instance, Policy, PolicyOptions, RideMatchError
from ..core.runtime.files import importable_from
from .identity import digest
from .records import Settings

PolicyLike = str | os.PathLike[str] | Callable[..., Policy]

# The oldest release whose stored runs of the built-in policies still hold, weights apart.
_BUILT_IN_VERSION = "0.1.0"


@dataclass(frozen=True)
class PolicySource:
    """Where a policy comes from, in a form that can be sent to a worker."""

    name: str
    content_id: str  # empty when nothing identifies the content
    entry_point: str = ""
    argument: str = ""  # for the entry point
    target: str | Callable[..., Policy] = ""  # "module:Class", or the class itself
    folder: str = ""  # the directory in which the name was typed

    def load(self) -> Callable[..., Any]:
        """The entry point's factory or the user's class."""
        if self.entry_point:
            try:
                factory: Callable[..., Any] = _entry_points()[self.entry_point].load()
            except (ImportError, AttributeError, KeyError) as error:
                raise RideMatchError(
                    f"The policy {self.name} cannot be loaded: {error!r}. Reinstall the package "
                    "that provides it."
                ) from error
            return factory
        maker = self._import(self.target) if isinstance(self.target, str) else self.target
        if not callable(maker) or (isinstance(maker, type) and not hasattr(maker, "decide")):
            raise RideMatchError(f"{self.name} must be a class with a decide(self, view) method.")
        try:
            inspect.signature(maker).bind(**_seed_argument(maker, 0))
        except TypeError as error:
            raise RideMatchError(
                f"{self.name} is created with no argument but an optional seed: {error}. "
                "Give its other arguments defaults."
            ) from None
        return maker

    def build(self, instance: Instance, seed: int, settings: Settings) -> Policy:
        maker = self.load()
        if self.entry_point:
            built = maker(PolicyOptions(self.argument, seed, settings.solver, settings.time_limit))
            policy: Policy = built.build(instance) if isinstance(built, Clairvoyant) else built
        else:
            with importable_from(self.folder):
                policy = maker(**_seed_argument(maker, seed))
        if not hasattr(policy, "decide"):
            raise RideMatchError(f"{self.name} gave {policy!r}, which has no decide(view) method.")
        return policy

    def check_unchanged(self) -> None:
        """Training may rewrite a weights file while it is being evaluated."""
        if self.entry_point == "weights" and _file_id(Path(self.argument)) != self.content_id:
            raise RideMatchError(
                f"{self.argument} changed during the evaluation. Evaluate a copy of it."
            )

    def _import(self, target: str) -> Any:
        module, _, attribute = target.partition(":")
        try:
            with importable_from(self.folder):
                found = importlib.import_module(module)
        except (Exception, SystemExit) as error:
            raise RideMatchError(
                f"Cannot import {module} for the policy {self.name}: "
                f"{type(error).__name__}: {error}"
            ) from error
        try:
            return functools.reduce(getattr, attribute.split("."), found)
        except AttributeError:
            classes = [n for n, v in vars(found).items() if hasattr(v, "decide")]
            raise RideMatchError(
                f"The module {module} has no {attribute}. Its classes with a decide method: "
                f"{', '.join(classes) or 'none'}."
            ) from None


def make_policy(
    name: PolicyLike,
    instance: Instance,
    *,
    seed: int = 0,
    solver: str = "cbc",
    time_limit: float | None = None,
) -> Policy:
    """Build a policy to play yourself, with `play` or a `Simulator`.

    Args:
        name: A built-in name such as "saa:5", a path to weights, "module:Class" or a class.
        instance: The day and its rules. Only an oracle such as `stat` is shown the day.
        seed, solver, time_limit: As for `evaluate`.

    Returns:
        A new policy for that day.

    Examples:
        >>> from ridematch_env.days import generate_day
        >>> instance = Instance(generate_day())
        >>> outcome = play(instance, make_policy("myo-matching", instance))
    """
    if not isinstance(instance, Instance):
        raise RideMatchError(f"instance must be an Instance(day, rules), not {type(instance)}.")
    settings = Settings(instance.rules, seed, solver, time_limit)
    return find_policy(name).build(instance, settings.seed, settings)


def find_policy(given: PolicyLike, name: str | None = None) -> PolicySource:
    """Settle what a name refers to, without running the policy's own code."""
    folder = os.getcwd()
    if not isinstance(given, str | os.PathLike):
        if not callable(given):
            raise RideMatchError(
                f"A policy is a name, a class or a function that creates one, not {given!r}. "
                "Every day needs a fresh policy, so pass the class and not an object of it."
            )
        name = name or getattr(given, "__name__", type(given).__name__)
        return PolicySource(str(name), _class_id(given), target=given, folder=folder)
    text = os.fspath(given)
    name = name or text
    head, colon, argument = text.partition(":")
    known = _entry_points()
    if head in known and head != "weights" and isinstance(given, str):
        return PolicySource(name, _entry_point_id(known[head], argument), head, argument)
    path = os.path.expanduser(argument if head == "weights" and colon else text)
    if os.path.exists(path) and not path.endswith(".py"):
        return PolicySource(name, _file_id(Path(path)), "weights", os.path.abspath(path))
    if colon and all(word.isidentifier() for word in f"{head}.{argument}".split(".")):
        with importable_from(folder), contextlib.suppress(ImportError, ValueError):
            if head == "__main__":  # Workers have another main module, so they get the class.
                return find_policy(PolicySource(name, "", target=text).load(), name)
            importlib.invalidate_caches()
            if spec := importlib.util.find_spec(head):
                source = _file_id(Path(spec.origin)) if spec.has_location and spec.origin else ""
                return PolicySource(name, source, target=text, folder=folder)
        if not head.endswith(".py"):
            raise RideMatchError(
                f"The policy {text} needs the module {head}, which is neither installed nor in "
                "the current directory."
            )
    if head.endswith(".py"):
        raise RideMatchError(
            f"Name the policy as {Path(head).stem}:{argument or 'Class'}, without '.py', and run "
            "from that file's directory or add the directory to PYTHONPATH."
        )
    names = sorted(set(known) - {"weights"})
    close = difflib.get_close_matches(head.lower(), names, 1)
    raise RideMatchError(
        f"There is no policy or weights file named {text!r}. "
        + (f"Did you mean {close[0]}? " if close else "")
        + f"Give one of {', '.join(names)} (evp and saa take a scenario count, as in saa:5), "
        "a path to trained weights, or module:Class."
    )


@functools.cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="ridematch.policies")}


def _seed_argument(maker: Callable[..., Any], seed: int) -> dict[str, int]:
    return {"seed": seed} if "seed" in inspect.signature(maker).parameters else {}


def _file_id(path: Path) -> str:
    files = sorted(path.glob("*.npz")) if path.is_dir() else [path]
    try:
        return digest([file.read_bytes() for file in files])
    except OSError as error:
        raise RideMatchError(f"Cannot read {path}: {error.strerror}.") from None


def _entry_point_id(point: EntryPoint, argument: str) -> str:
    """A version, and the weights that ship beside it as [older/]NAME-ARGUMENT.npz or NAME.npz."""
    version = point.dist.version if point.dist else ""
    if point.module.startswith("ridematch_baselines."):
        version = _BUILT_IN_VERSION
    with contextlib.suppress(ImportError, ValueError):
        package = importlib.util.find_spec(point.module.rpartition(".")[0])
        for folder in (package and package.submodule_search_locations) or ():
            for stem in (f"{point.name}-{argument}", f"older/{point.name}-{argument}", point.name):
                if os.path.isfile(weights := Path(folder, f"{stem}.npz")):
                    return f"{version}+{_file_id(weights)}"
    return version


def _class_id(maker: Callable[..., Any]) -> str:
    """A closure's behaviour depends on more than its source, so it has no id."""
    if isinstance(maker, type) and "<locals>" not in maker.__qualname__:
        file = getattr(sys.modules.get(maker.__module__), "__file__", None)
        if file and os.path.isfile(file):
            return digest(maker.__qualname__, _file_id(Path(file)))
    return ""
