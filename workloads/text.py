"""Phrases that messages in every package share."""


def plural(count: float, noun: str, nouns: str | None = None) -> str:
    """The count followed by its noun. Give `nouns` if the plural does not just add an "s".

    >>> plural(1, "task"), plural(1200, "task"), plural(2, "copy", "copies")
    ('1 task', '1,200 tasks', '2 copies')
    """
    if count == 1:
        return f"1 {noun}"
    number = f"{count:,}" if isinstance(count, int) else f"{count:,.10g}"
    return f"{number} {nouns or noun + 's'}"
