"""Messages for the person at the terminal. They go to standard error."""

import sys


def say(message: str) -> None:
    print(harmless(message), file=sys.stderr, flush=True)


def harmless(text: str) -> str:
    """Text from a file or an event must not be able to drive the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
