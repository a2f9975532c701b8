"""Users' names, made safe to show."""


def printable(text: str) -> str:
    """One line without control characters, which would steer a terminal or break a table."""
    return "".join(character if character.isprintable() else " " for character in text)


def shorten(text: str, width: int) -> str:
    """Cut out the middle, since paths and specs differ at their ends."""
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}"
