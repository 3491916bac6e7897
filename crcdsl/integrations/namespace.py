"""`frame.crc`, on Polars frames and lazy frames.

`import crcdsl` must not load Polars, so if it is not loaded yet, the namespace waits for it.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

_FUNCTIONS = ("compare", "dependence", "latent_class", "sample_coverage", "select", "two_source")


class Namespace:
    """crcdsl's functions on tables, with this frame as their `data`."""

    def __init__(self, frame: object) -> None:
        self._frame = frame

    def fit(self, formula: str, **options: Any) -> Any:
        return import_module("crcdsl").fit(formula, self._frame, **options)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _FUNCTIONS:
            raise AttributeError(f"`crc` has no {name!r}. It has {', '.join(dir(self))}.")
        return partial(getattr(import_module("crcdsl"), name), self._frame)

    def __dir__(self) -> list[str]:
        return ["fit", *_FUNCTIONS]


def _register(polars: Any) -> None:
    if not hasattr(polars.DataFrame, "crc"):
        polars.api.register_dataframe_namespace("crc")(Namespace)
        polars.api.register_lazyframe_namespace("crc")(Namespace)


class _Waiter:
    """An import finder that changes nothing about how Polars is found or run."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "polars":
            return None
        others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
        spec: Any = next(
            filter(None, (each.find_spec(name, path, target) for each in others)), None
        )
        # A loader of its own, not one that serves other modules too.
        if spec is not None and getattr(spec.loader, "name", None) == name:
            run = spec.loader.exec_module

            def run_and_register(module: Any) -> None:
                run(module)
                _register(module)

            spec.loader.exec_module = run_and_register
        return spec


def install() -> None:
    if "polars" in sys.modules:
        _register(sys.modules["polars"])
    else:
        sys.meta_path.insert(0, _Waiter())
