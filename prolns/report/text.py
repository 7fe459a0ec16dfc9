"""Users' names, made safe to show."""


def printable(text: str) -> str:
    """On one line, with control characters spelled out so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
