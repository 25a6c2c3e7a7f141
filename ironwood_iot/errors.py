"""Every error that the package raises on purpose. Messages are one line and hold no secret."""


class IronwoodError(Exception):
    """The base of all errors here. Raised as itself, a job failed through no fault of its input."""


class InputError(IronwoodError, ValueError):
    """The caller is at fault: a bad argument, a bad file, or a call out of order."""


class PeerError(IronwoodError):
    """The other end is at fault: its message was not accepted."""


class MalformedError(PeerError):
    """A message does not have the shape that the protocol gives it."""


class UnknownVersionError(PeerError):
    """A Hello is of a protocol version that this gateway does not speak."""


class RefusedError(PeerError):
    """A well-formed message failed a check, which `cause` names for the local log only."""

    def __init__(self, cause: str, detail: str | None = None) -> None:
        super().__init__(detail or cause.replace("_", " "))
        self.cause = cause


class UnknownFingerprintError(PeerError):
    """A Hello has a good tag, but names a certificate that the gateway has not seen."""


class UnreachableError(IronwoodError):
    """The gateway did not accept a request within the time allowed."""


class StorageError(IronwoodError):
    """State could not be read or written."""
