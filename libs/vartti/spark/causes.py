"""Finds what really went wrong in an error that Spark, Py4J and Python have each wrapped."""

import re
import traceback

_WORKERS_ERROR = re.compile(r"Traceback \(most recent call last\):\n(?:[ \t].*\n)+(\S.*)")
# Py4J puts ": " before the outermost Java error. An indented "Caused by" belongs to a suppressed one.
_JAVA_ERROR = re.compile(r"^(?:Caused by)?: (\S.*)", re.MULTILINE)
_LONGEST = 600


def root_cause(error: BaseException) -> str:
    """Gives in one line the Python worker's last error, or else Java's deepest cause, or else Python's own."""
    chain = _chain(error)
    texts = [_text(link) for link in chain]
    for pattern in (_WORKERS_ERROR, _JAVA_ERROR):
        if found := [cause for text in texts for cause in pattern.findall(text)]:
            return str(found[-1])[:_LONGEST]
    return " ".join(texts[-1].strip().splitlines()[:2])[:_LONGEST]


def whole_traceback(error: BaseException) -> str:
    """Gives Python's traceback, and the Java ones that PySpark hides from it."""
    hidden = [link.__context__ for link in _chain(error) if _is_from_java(link.__context__)]
    return "".join([*traceback.format_exception(error), *(_text(link) for link in hidden if link)])


def _chain(error: BaseException) -> list[BaseException]:
    """Lists an error and its causes, outermost first. PySpark raises its own errors `from None` over Py4J's."""
    chain = [error]
    while True:
        last = chain[-1]
        deeper = last.__cause__ or (last.__context__ if _is_from_java(last.__context__) else None)
        if deeper is None or deeper in chain:
            return chain
        chain.append(deeper)


def _is_from_java(error: BaseException | None) -> bool:
    return type(error).__name__ == "Py4JJavaError"  # by name, since a Connect client may lack Py4J


def _text(error: BaseException) -> str:
    """Gives an error's text. Unlike `str`, it survives an error whose text is in a JVM that has died."""
    return "".join(traceback.format_exception_only(error))
