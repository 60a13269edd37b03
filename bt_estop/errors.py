"""The exceptions that bt-estop raises."""


class EstopError(Exception):
    """Base of every error raised by bt-estop."""


class InputError(EstopError, ValueError):
    """Something the user gave is wrong. The message names the cause; nothing has moved."""


class RobotError(EstopError):
    """The robot cannot be reached, is not ready, or has faulted."""
