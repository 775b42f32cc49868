"""The one package that sees both sides. Its public names are those in ``__all__``."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tieline_federation.federation import Federation

__all__ = ["Federation"]


def __getattr__(name: str) -> object:
    """Loads the services on first use, which neither pytest's start nor `tieline check` needs."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tieline_federation.federation import Federation

    return Federation
