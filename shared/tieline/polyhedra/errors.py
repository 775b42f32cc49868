"""Why a projection has no result."""

from tieline.errors import InputError, TielineError


class EmptyError(InputError):
    """No point satisfies the constraints."""


class UnboundedError(InputError):
    """The projection extends without limit."""


class LimitError(TielineError):
    """A limit on time, facets or memory was reached. No partial result is given."""


class NumericalError(TielineError):
    """Rounding kept the result from being proved complete."""
