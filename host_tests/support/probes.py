"""What the probes of support/instrument.py call, on the Unix port. A test replaces `hit`."""

import os


def ignore(_site, value):
    return value


hit = ignore


def sites():
    with open(os.getenv("MICROPYPATH").split(":")[0] + "/sites.txt") as names:
        return names.read().split()
