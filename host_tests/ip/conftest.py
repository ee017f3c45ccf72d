"""The fixtures `stack` and `make_stack`; see support/scripted.py."""

from support.scripted import make_stack, stack  # noqa: F401
