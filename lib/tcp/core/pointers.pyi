"""Viper's built-in names, for the type checker. Nothing imports this at run time."""

from typing import Any

ptr8: Any
ptr16: Any
ptr32: Any
uint: Any
object: Any  # a value that stays a Python object. Viper has no `-> None`, so this also stands for that.
Buffer = Any  # whatever has the buffer protocol
