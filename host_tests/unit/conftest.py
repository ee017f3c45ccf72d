"""The viper routines, called in a real Unix port: and their plain stand-ins in without_viper.py."""

from contextlib import closing

import pytest

from support.scripted import Stack, make_stack  # noqa: F401

IMPORTS = """
from tcp.transport import ranges
from tcp.wire.checksum import checksum
from tcp.wire.memory import copy, copy_word, line_length, same_word
from tcp.wire.sequence import assign, distance

def changed(function, target, *arguments):
    function(target, *arguments)
    return target
"""


@pytest.fixture(scope="session", params=["viper", pytest.param("interpreted", marks=pytest.mark.source_only)])
def evaluate(request):
    """A function that returns an expression's value. changed(f, target, ...) calls f and gives its target."""
    with closing(Stack(setup=IMPORTS, active=False, interpreted=request.param == "interpreted")) as stack:
        yield lambda expression: stack.eval(expression, poll=False)
