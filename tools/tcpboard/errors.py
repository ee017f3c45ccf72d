"""The error that the command line reports without a traceback."""

import os
import shutil


class ToolError(Exception):
    """Something the user can put right: what is wrong, and the cure."""

    def __init__(self, message: str, cure: str = "") -> None:
        super().__init__(message, cure)
        self.message = message
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.message}\n{self.cure}".rstrip()


def find_program(program: str, package: str) -> str:
    """Return the path of a system program, also from the sbin folders that a user's PATH may lack."""
    path = shutil.which(program) or shutil.which(program, path=os.pathsep.join(("/usr/sbin", "/sbin")))
    if path is None:
        raise ToolError(f"`{program}` is not installed.", f"On Debian or Ubuntu: sudo apt install {package}")
    return path
