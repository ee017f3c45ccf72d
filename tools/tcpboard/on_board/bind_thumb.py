"""Fill in the table of a file's machine code (compiler/thumb/). The build puts this at the top of each such file.

It leaves RAM once it has run.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    WANTED: "list[Any]"  # for each of the table's entries


def _bind(address: int) -> None:
    from array import array

    import uctypes

    def read(address: int, count: int = 4) -> "Any":
        return uctypes.struct(address, (uctypes.ARRAY, uctypes.UINT32 | count))

    class Sample:
        read = 0

    def items(value: "Any") -> "Any":
        """The keys and values of a dictionary or an instance, in turn."""
        head = read(id(value))
        return read(head[3], 2 * head[2])

    names, wanted, sample = globals(), WANTED, Sample()  # noqa: F821
    sample.read = 1
    known = id(1) == 3 and id("read") & 7 == 2 and read(id(Sample))[1] & 0x200 and not read(id(list))[1] & 0x200
    for each in (bytes(1), bytearray(1), array("I", [0])):
        known = known and read(id(each))[3] == uctypes.addressof(each)
    known = known and read(id(wanted))[2] == len(wanted) and read(read(id(wanted))[3])[0] == id(wanted[0])
    known = known and read(id(names))[1] >> 3 == len(names) and read(id(sample))[1] >> 3 == 1
    if not (known and id("read") in (items(sample)[0], items(sample)[2])):
        raise ImportError("flash with --stock-viper")
    if not address:  # `tcpboard flash` only asks
        return

    firmware, table, slots = read(read(address)[1], 64), read(address + 8, len(wanted)), items(names)
    first, missing = read(id(names))[3], {}
    for at in range(len(wanted)):  # so far, an entry says what kind it is
        if wanted[at] is None:
            pass
        elif table[at] == 0:
            table[at] = id(wanted[at])
        elif table[at] == 1:
            missing[id(wanted[at])] = at
        else:
            table[at] = firmware[wanted[at]] if table[at] == 2 else first
    for at in range(0, 2 * read(id(names))[2], 2):
        if slots[at] in missing:
            table[missing.pop(slots[at])] = first + 4 * at + 4
    if missing:
        raise ImportError("flash with --stock-viper")
