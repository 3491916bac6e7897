"""What this installation holds: its release, its shipped files and its extras."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Literal

from crcdsl.core.errors import InputError

__version__ = "0.1.0"


def shipped_folder(name: Literal["sql", "expectations"]) -> Path:
    """The folder at the top of a checkout, or its copy inside an installed package."""
    package = Path(__file__).parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """A library that only an extra installs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs the extra "{extra}".',
            f'From a checkout of crcdsl, install it with: pip install ".[{extra}]"',
        ) from None
