"""Keep zlbest's own labels apart from the names in a user's model."""

from collections.abc import Container


def unused(name: str, taken: Container[str]) -> str:
    """`name`, with as many underscores after it as make it differ from those `taken`."""
    while name in taken:
        name += "_"
    return name
