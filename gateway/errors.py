"""Errors that a user can act on. Each prints as one line, and maps to one HTTP status."""

from collections.abc import Mapping, Sequence


class GatewayError(Exception):
    """The work failed. The message names the place, the cause and the way out."""

    status = 502

    def __init__(self, message: str, *, errors: Sequence[Mapping[str, object]] = ()) -> None:
        super().__init__(message)
        # One entry per faulty row or line; each has at least "text", the line to print.
        self.errors = [dict(error) for error in errors]


class Unauthenticated(GatewayError):
    status = 401


class Forbidden(GatewayError):
    status = 403


class NotFound(GatewayError):
    status = 404


class Conflict(GatewayError):
    """The request is sound, but the present state does not allow it."""

    status = 409


class TooLarge(GatewayError):
    status = 413


class Invalid(GatewayError):
    status = 422


class TooManyAttempts(GatewayError):
    status = 429


class Unavailable(GatewayError):
    """The gateway itself cannot do this now: its database or another site is not answering."""

    status = 503


ERRORS_BY_STATUS: dict[int, type[GatewayError]] = {
    kind.status: kind for kind in GatewayError.__subclasses__()
}
