"""Keep the import paths of earlier releases working, from one table in each package."""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, TypeAlias

# For each old module, the modules that now hold its names. An entry such as "old=module:new" is
# for a name that has changed. A module without a package in front is of the table's own.
Table: TypeAlias = Mapping[str, Sequence[str]]


class _Forwarder(MetaPathFinder, Loader):
    """Stands in for the modules that are gone, and gives those that remain their lost names."""

    def __init__(self, package: str, table: Table) -> None:
        self._package = package
        self._homes = {self._whole(old): homes for old, homes in table.items()}
        self._parents = {old.rpartition(".")[0] for old in self._homes}
        self.modules = self._parents | self._homes.keys()

    def _whole(self, module: str) -> str:
        return module if module.startswith("leo_nbiot_") else f"{self._package}.{module}"

    def _load(self, module: str) -> ModuleType:
        return importlib.import_module(self._whole(module))

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.modules:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # a folder left with only old bytecode is no module
            return ModuleSpec(name, self, is_package=name in self._parents)
        execute = spec.loader.exec_module  # type: ignore[union-attr]

        def execute_and_complete(module: ModuleType) -> None:
            execute(module)
            self.exec_module(module)

        spec.loader.exec_module = execute_and_complete  # type: ignore[union-attr, method-assign]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = self._finder(module, vars(module).get("__getattr__"))

    def _finder(self, module: ModuleType, own: Callable[[str], Any] | None) -> Callable[[str], Any]:
        old, homes = module.__name__, self._homes.get(module.__name__, ())
        renamed = dict(home.split("=") for home in homes if "=" in home)
        plain = [home for home in homes if "=" not in home]

        def find(name: str) -> Any:
            if name == "__all__" and module.__spec__ and module.__spec__.origin is None:
                held = [key for home in plain for key in vars(self._load(home))]
                return [key for key in (*held, *renamed) if not key.startswith("_")]
            if name in renamed:
                home, _, new = renamed[name].partition(":")
                return getattr(self._load(home), new)
            if f"{old}.{name}" in self.modules:
                return self._load(f"{old}.{name}")
            inside = vars(module).get("__path__")
            is_submodule = inside and PathFinder.find_spec(f"{old}.{name}", inside)
            for home in () if name.startswith("__") or is_submodule else plain:
                if name in vars(self._load(home)):
                    return getattr(self._load(home), name)
            if own:
                return own(name)
            raise AttributeError(f"module {old!r} has no attribute {name!r}")

        return find


def forward_old_imports(package: str, table: Table) -> None:
    """Call this in a package's `__init__`."""
    forwarder = _Forwarder(package, table)
    sys.meta_path.insert(0, forwarder)
    for name in forwarder.modules & sys.modules.keys():
        forwarder.exec_module(sys.modules[name])
