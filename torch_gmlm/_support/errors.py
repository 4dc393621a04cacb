"""What the package raises and warns."""

from collections.abc import Collection


class InputError(ValueError):
    """The data, a file or a setting is at fault. The message names the cause."""


class InputWarning(UserWarning):
    """The data or a setting can be used, but may not mean what was intended."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it met its stopping rule, or its estimate is not finite."""


class ManifoldWarning(UserWarning):
    """A choice of manifolds is outside the paper's theory."""


class TrainingDiverged(ArithmeticError):
    """The loss, its gradient or a parameter is no longer finite."""


class TrainingInterrupted(KeyboardInterrupt):
    """A signal stopped training. If the run has a directory, a checkpoint was saved first.

    Args:
        message: says at which step training stopped, and where the checkpoint is.
        signal_number: the signal that was received. It is kept as an attribute of this name.
    """

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} is {value!r}, but must be one of {allowed}")
