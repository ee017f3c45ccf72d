"""What works around MicroPython's allocator, which moves nothing. The rest of the stack uses heap.py alone."""
