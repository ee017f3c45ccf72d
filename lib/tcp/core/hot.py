"""The mark for code that runs for each frame. docs/build.md has the subset of Python that it may use."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import TypeVar

    Function = TypeVar("Function")


def hot(function: "Function") -> "Function":
    """The `fast` profile turns this function into viper. Anywhere else it is ordinary bytecode."""
    return function
