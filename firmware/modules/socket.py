# Part of the tcp library, and replaced with it: `import socket` before there is an interface.
import usocket  # the firmware's own if it has sockets, and otherwise the file beside this one

globals().update(usocket.__dict__)  # type: ignore[call-overload, unused-ignore]
