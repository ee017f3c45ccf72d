"""The routines that a file's functions share. r7 points to its table, and `entry` loads a word from there.

They read small ints, dictionaries, instances, lists and buffers directly, and leave every other case to the firmware.
on_board/bind_thumb.py checks, as the file loads, that those objects are laid out as is assumed here.
"""

from .assembler import load_number
from .tree import Firmware

SELF = "__"  # the global that holds the code, as a function


def _lines(text: str) -> list[str]:
    return [line for each in text.splitlines() if (line := each.partition("@")[0].strip())]


def start(firmware_index: int) -> list[str]:
    """What a call to the code itself runs. With no argument it tells the stubs and the caller where the table is."""
    return _lines(f"""
        cmp r1, #0
        beq start.bind
        bx lr
        start.bind:
        ldr r0, [r0, #4]    @ the function's module
        ldr r1, [r0, #12]   @ its constants
        adr r0, table
        str r0, [r1, #0]
        movs r2, #{firmware_index >> 6}
        lsls r2, r2, #8
        adds r2, #{(firmware_index & 63) * 4}
        ldr r2, [r1, r2]    @ the firmware's table
        str r2, [r0, #4]
        movs r1, #3
        ldr r2, [r2, #{Firmware.TO_OBJECT * 4}]
        bx r2
        .align
        table:
        b enter
        .align
        .word 0
    """)


def stub(entrance: int, parameters: int) -> list[str]:
    """All the code that a function's own object has: one block of the heap."""
    return _lines(f"""
        push {{r0, r4, r5, r6, r7, lr}}
        ldr r7, [r0, #4]
        ldr r7, [r7, #12]
        ldr r7, [r7, #0]
        {load_number(0, entrance)[0]}
        movs r4, #{parameters}
        adds r5, r7, #1
        bx r5
    """)


ENTER = _lines(f"""
    enter:
    cmp r1, r4
    bne enter.refuse
    cmp r2, #0
    bne enter.refuse
    entry r1, object:globals()
    ldr r1, [r1, #12]
    entry r2, slots:
    cmp r1, r2
    bne enter.moved
    adr r1, entrances   @ for each function, the entrance for its signature and then its own code
    lsls r0, r0, #2
    adds r0, r0, r1
    ldrh r5, [r0, #2]
    adds r5, r5, r7
    ldrh r1, [r0, #0]
    adds r1, r1, r7
    mov r0, r3
    blx r1
    pop {{r1, r4, r5, r6, r7, pc}}
    enter.refuse:
    mov r0, r1
    mov r1, r2
    lsls r2, r4, #16
    orrs r2, r4
    lsls r2, r2, #1     @ the least and the most arguments, and no keywords
    entry r3, {Firmware.CHECK_ARGUMENTS.key}
    blx r3
    enter.moved:        @ other code has added globals, so the table points to freed memory
    entry r0, object:RuntimeError
    entry r3, {Firmware.RAISE.key}
    blx r3
    .align
    entrances:
""")


def _slow_conversion(name: str, register: int, routine: Firmware, code: int) -> str:
    """The value is in ip."""
    return f"""
        {name}.slow:
        push {{r0, r1, r2, r3, r4, lr}}
        mov r0, ip
        movs r1, #{code}
        entry r3, {routine.key}
        blx r3
        str r0, [sp, #{register * 4}]
        pop {{r0, r1, r2, r3, r4, pc}}
    """


def _conversions(register: int) -> dict[str, str]:
    value, other = f"r{register}", f"r{register ^ 1}"
    buffers = "".join(
        f"""
        entry {other}, object:{kind}
        cmp {value}, {other}
        beq to_pointer_{value}.known
        """
        for kind in ("bytearray", "array", "bytes")
    )
    return {
        f"to_int_{value}": f"""
            mov ip, {value}
            asrs {value}, {value}, #1
            bcc to_int_{value}.slow
            bx lr
            {_slow_conversion(f"to_int_{value}", register, Firmware.FROM_OBJECT, 2)}
        """,
        f"from_int_{value}": f"""
            mov ip, {value}
            adds {value}, {value}, {value}
            bvs from_int_{value}.slow
            adds {value}, #1
            bx lr
            {_slow_conversion(f"from_int_{value}", register, Firmware.TO_OBJECT, 2)}
        """,
        f"to_pointer_{value}": f"""
            mov ip, {value}
            lsls {value}, {value}, #30
            bne to_pointer_{value}.slow
            push {{{other}}}
            mov {value}, ip
            ldr {value}, [{value}, #0]
            {buffers}
            pop {{{other}}}
            {_slow_conversion(f"to_pointer_{value}", register, Firmware.FROM_OBJECT, 5)}
            to_pointer_{value}.known:
            pop {{{other}}}
            mov {value}, ip
            ldr {value}, [{value}, #12]
            bx lr
        """,
    }


_ROUTINES = {
    "check_stack": f"""
        entry r0, global:{SELF}
        ldr r0, [r0, #0]
        movs r1, #1
        add r2, sp, #0
        entry r3, {Firmware.CALL.key}
        bx r3
    """,
    # r0 is the object, and r1 the name
    "load_attribute": f"""
        mov ip, r0
        lsls r2, r0, #30
        bne load_attribute.slow
        ldr r2, [r0, #0]
        ldrh r2, [r2, #4]
        lsls r2, r2, #22    @ its type's flag for a class in Python
        bpl load_attribute.slow
        ldr r2, [r0, #12]   @ pairs of name and value
        ldr r3, [r0, #8]
        lsls r3, r3, #3
        load_attribute.next:
        subs r3, #8
        bmi load_attribute.slow
        ldr r0, [r2, r3]
        cmp r0, r1
        bne load_attribute.next
        adds r2, r2, r3
        ldr r0, [r2, #4]
        bx lr
        load_attribute.slow:
        mov r0, ip
        lsrs r1, r1, #3
        entry r3, {Firmware.LOAD_ATTRIBUTE.key}
        bx r3
    """,
    "load_pointer": """
        push {r4, lr}
        bl load_attribute
        bl to_pointer_r0
        pop {r4, pc}
    """,
    # r0 is the value, r1 the object, and r2 the name
    "store_attribute": f"""
        mov r3, r0
        mov r0, r1
        lsrs r1, r2, #3
        mov r2, r3
        entry r3, {Firmware.STORE_ATTRIBUTE.key}
        bx r3
    """,
    # r0 is the object, r1 the index as a word, and r2 the value to store, or 4 to load
    "subscript": f"""
        push {{r4, lr}}
        lsls r3, r0, #30
        bne subscript.slow
        ldr r3, [r0, #0]
        entry r4, object:list
        cmp r3, r4
        bne subscript.slow
        ldr r3, [r0, #8]
        cmp r1, r3
        bcs subscript.slow
        ldr r3, [r0, #12]
        lsls r1, r1, #2
        ldr r0, [r3, r1]
        cmp r2, #4
        beq subscript.end
        str r2, [r3, r1]
        pop {{r4, pc}}
        subscript.slow:
        bl from_int_r1
        entry r3, {Firmware.SUBSCRIPT.key}
        blx r3
        subscript.end:
        pop {{r4, pc}}
    """,
}
for _register in range(4):
    _ROUTINES |= _conversions(_register)
ROUTINES = {name: [f"{name}:", *_lines(text)] for name, text in _ROUTINES.items()}
