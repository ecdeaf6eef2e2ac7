"""What may not be kept: `erase` takes a person's details out of the lake, and `expire` months past every limit.

Each is journalled first and done afterwards, so a night finishes one that was cut short.
"""

import sys

from vartti.common.errors import Refusal


def confirm(question: str) -> None:
    print(f"{question} It cannot be undone. Type yes to go on: ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()
    except (EOFError, OSError):  # nobody is there
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise Refusal("Nothing was changed, since it was not confirmed. In a job, give --yes.")
