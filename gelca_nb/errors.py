"""The one exception and the one warning that users meet."""


class GelcaError(ValueError):
    """A mistake in the input. The message names the source, the cause and the cure."""


class GelcaWarning(UserWarning):
    """The run goes on, but with something changed or assumed that the user should know of."""
