"""Ruff sees `other._name`, but not a private name that a class inherits from a dependency."""

import importlib
import inspect
import pkgutil
import re
import sys

import ridematch_baselines
import ridematch_env

# Each is explained where it stands.
UNAVOIDABLE = {"PairPolicy._build", "PairPolicy._get_constructor_parameters"}


def our_classes():
    for package in (ridematch_env, ridematch_baselines):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not found.name.endswith("__main__"):
                members = inspect.getmembers(importlib.import_module(found.name), inspect.isclass)
                yield from (kind for _, kind in members if kind.__module__ == found.name)


def private_names(kind):
    return set(re.findall(r"(?:self\.|def )(_[a-z]\w*)", inspect.getsource(kind)))


def test_no_class_uses_a_private_name_of_its_base_in_a_dependency():
    ours_or_pythons = {"ridematch_env", "ridematch_baselines", *sys.stdlib_module_names}
    shared = {
        f"{kind.__name__}.{name}"
        for kind in our_classes()
        for base in kind.__mro__
        if base.__module__.partition(".")[0] not in ours_or_pythons
        for name in private_names(kind) & private_names(base)
    }
    assert shared == UNAVOIDABLE
