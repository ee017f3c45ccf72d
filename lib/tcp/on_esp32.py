"""What an ESP32 needs before any more of the stack loads."""

from .allocator import areas
from .core import features, rtos_task


def prepare(is_fast: bool) -> None:
    features.need_stack = rtos_task.need_for_a_file
    areas.widen(is_fast)
