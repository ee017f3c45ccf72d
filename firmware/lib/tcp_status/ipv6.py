"""The rows of the IPv6 addresses. Only a board that has some loads this."""

_STATES = {0x10: "deprecated", 0x30: "preferred", 0x40: "duplicate"}


def run(addresses: "list[tuple[str, int, int, int]]") -> "list[str]":
    return ["<tr><th>address<th>state<th>seconds left"] + [
        "<tr><td>%s<td>%s<td>%s" % (address, _STATES.get(state, "tentative"), valid or "")
        for address, state, _, valid in addresses
    ]
