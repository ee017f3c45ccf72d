"""Importing this, on the Unix port, makes os.urandom() repeatable for the modules that are imported later."""

import hashlib
import os
import sys


class _Os:
    draws = 0

    def __getattr__(self, name):
        return getattr(os, name)

    def urandom(self, size):
        self.draws += 1
        return hashlib.sha256(str(self.draws).encode()).digest()[:size]


stand_in = sys.modules["os"] = _Os()
