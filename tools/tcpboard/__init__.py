"""Host tools for the MicroPython TCP/IP stack: install it, try it and look inside it."""
