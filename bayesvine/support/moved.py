"""Modules that a released manual or pickle names, and that have moved since."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "bayesvine.estimators.bootstrap": "bayesvine.estimators.covariance.bootstrap",
    "bayesvine.estimators.constraints": "bayesvine.model.constraints",
    "bayesvine.numerics.elementary": "bayesvine.numerics.special.elementary",
    "bayesvine.numerics.formula": "bayesvine.numerics.compiler.formula",
    "bayesvine.numerics.program": "bayesvine.numerics.compiler.program",
}


class _Forwarder:
    """An import finder and loader, which Python asks only after it has found no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


def install() -> None:
    """Make the old names importable."""
    sys.meta_path.append(_Forwarder())
