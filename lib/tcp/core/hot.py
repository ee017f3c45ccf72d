"""The marks for code that runs often. docs/build.md has the subset of Python that it may use."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import TypeVar

    Function = TypeVar("Function")


def hot(function: "Function") -> "Function":
    """For code that runs for each frame. The `fast` profile turns it into viper. Elsewhere it is bytecode."""
    return function


def warm(function: "Function") -> "Function":
    """For code that runs for each connection, or after a loss. It is hot but on an ESP32, whose code RAM is scarce."""
    return function


def frequent(function: "Function") -> "Function":
    """For code that runs for each tick or connection, but is not worth its size in viper. It gets quick names."""
    return function
