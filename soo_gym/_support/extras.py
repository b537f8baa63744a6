"""One-line errors for optional dependencies."""

from importlib.util import find_spec

_MODULES = {
    "train": ("torch", "stable_baselines3"),
    "cluster": ("distributed",),
    "continuous": ("scipy",),
    "parquet": ("pyarrow",),
}


class MissingExtraError(ImportError):
    """A feature needs an extra that is not installed."""


def require(extra: str, purpose: str) -> None:
    """Raise unless the packages of `extra` are installed."""
    if any(find_spec(module) is None for module in _MODULES[extra]):
        raise MissingExtraError(
            f"{purpose} needs the {extra} extra: add [{extra}] to the path or URL that you "
            f'installed, as in pip install ".[{extra}]"'
        )
