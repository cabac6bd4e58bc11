"""Keeps the module paths of earlier releases importable: programs and saved models name them."""

import json
import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType


class MovedModules(MetaPathFinder, Loader):
    """Asked last. It answers an old path with the very module that has taken its place."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith(("ridematch_env.", "ridematch_baselines.")):
            return None
        new = json.loads(Path(__file__).with_suffix(".json").read_bytes()).get(name)
        return ModuleSpec(name, self, loader_state=new) if new else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


sys.meta_path.append(MovedModules())
