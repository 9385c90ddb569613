"""The errors and the warning that are jaxalp's own."""

from jaxalp.messages import tidied


class Error(Exception):
    """Base class of jaxalp's errors."""

    def __str__(self) -> str:
        return tidied(super().__str__())


class ModelError(Error, ValueError):
    """A model or an input is wrong; the message says what to change."""


class Infeasible(Error):
    """No policy was found; `proven` says whether none can exist."""

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class SolverError(Error):
    """A solver failed, so nothing is known about its program."""


class VerificationError(Error):
    """A policy does not keep one of its promises."""


class OutsideWarning(UserWarning):
    """A scenario lies outside the uncertainty set, where the guarantee does not hold."""
