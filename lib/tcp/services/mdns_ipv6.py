"""mDNS's group over IPv6 (RFC 6762 section 20). Call these under the lock, and only while IPv6 is on."""

from ..ip6 import handles, mld, state
from ..ip6.address import link_group

_GROUP = link_group(b"\xfb")


def group() -> bytes:
    """Return its handle, or b"" if there is no room for one."""
    return handles.obtain(_GROUP)


def listen(wanted: bool) -> None:
    if wanted != (_GROUP in mld.joined):
        (mld.joined.append if wanted else mld.joined.remove)(_GROUP)
        mld.update()


def addresses() -> "list[bytes]":
    """Return those to publish, with the link-local one last."""
    return [each.address for each in reversed(state.own) if each.usable]
