"""What a board may be called."""


def checked_hostname(value: object) -> str:
    name = value.strip() if isinstance(value, str) else ""
    if name.lower().endswith(".local"):
        name = name[: -len(".local")]
    valid = 0 < len(name) <= 63 and name[0] != "-" != name[-1]
    if not (valid and all(letter.isalpha() or letter.isdigit() or letter in "-_" for letter in name)):
        raise ValueError("hostname must be 1-63 letters, digits, underscores and inner hyphens")
    return name
