"""What an ESP32 needs before any more of the stack loads."""

from .allocator import areas
from .core import features, task_stack


def prepare() -> None:
    features.need_stack = task_stack.need_for_a_file
    features.one_piece, features.scarce_bytes = False, areas.scarce_bytes
    areas.widen()
