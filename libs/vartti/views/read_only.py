"""Has Spark's own parser judge whether a statement only reads, before any of it runs."""

import re

from pyspark.sql import SparkSession

from vartti.common.errors import Refusal

# Spark's grammar takes nothing but one query after this, there is no parenthesis to close, and EXPLAIN makes no view.
# EXPLAIN alone would not do: it takes any statement, and analysing EXECUTE IMMEDIATE runs it.
_WRAPPER = "EXPLAIN CREATE TEMPORARY VIEW judged AS\n"
_DESCRIBING = re.compile(r"\s*(SHOW|DESC|DESCRIBE)\b", re.IGNORECASE)
_EXPLAIN = re.compile(r"\s*EXPLAIN\b", re.IGNORECASE)
_EXPLAIN_MODE = re.compile(r"\s*(LOGICAL|FORMATTED|EXTENDED|CODEGEN|COST)\b", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:--(?:\\\n|[^\r\n])*|(/\*)(?!\+))")
_COMMENT_MARK = re.compile(r"/\*(?!\+)|\*/")
# These are sought in strings and comments too, so that nothing depends on where Spark sees those end.
_CALLS_JAVA = re.compile(r"\b(java_method|reflect|try_reflect|identifier)[`\"]?\s*(\(|/\*|--)", re.IGNORECASE)
_SCRIPT = re.compile(r"\b(TRANSFORM|MAP|REDUCE)\b", re.IGNORECASE)
_SCRIPTS_COMMAND = re.compile(r"\bUSING\s*(R?['\"]|/\*|--)", re.IGNORECASE)


def reading_statement(spark: SparkSession, text: str, only_a_query: bool = False) -> str:
    """Gives the text to run, or raises `ParseException` if it is no query, DESCRIBE, SHOW, or EXPLAIN of those.

    The comments before it are blanked, so that what runs is what was judged: Delta's parser, which comes first, ends
    a nested comment earlier than Spark's, and could find a VACUUM in it.
    """
    _refuse_programs(text)
    explain, text = "", _without_leading_comments(text)
    for word in () if only_a_query else (_EXPLAIN, _EXPLAIN_MODE):
        if not (found := word.match(text)):
            break
        explain, text = explain + found[0], _without_leading_comments(text[found.end() :])
    if only_a_query or not _DESCRIBING.match(text):  # no statement of Spark's or Delta's that starts so can write
        spark.sql(_WRAPPER + re.sub(r"\S", " ", explain) + text)
    return explain + text


def without_wrapper(message: str) -> str:
    """Gives a parser's message as it would be for the user's own text."""
    return re.sub(r"\(line (\d+),", lambda line: f"(line {int(line[1]) - 1},", message.replace(_WRAPPER, ""), count=1)


def _refuse_programs(text: str) -> None:
    """Refuses what can call Java or run a program, and IDENTIFIER and `${…}`, which could spell either."""
    script = _SCRIPT.search(text) and _SCRIPTS_COMMAND.search(text)
    if found := _CALLS_JAVA.search(text) or script or re.search(r"\$\{", text):
        raise Refusal(
            f"sql only reads, and with `{found[0]}` a query could run a program. Leave it out, even of a string."
        )


def _without_leading_comments(text: str) -> str:
    """Turns a query's leading comments into spaces, which keeps the positions in Spark's messages."""
    while found := _COMMENT.match(text):
        end, depth = found.end(), int(bool(found[1]))
        while depth:
            if not (mark := _COMMENT_MARK.search(text, end)):
                return text  # Spark refuses a comment that is never closed
            end, depth = mark.end(), depth + (1 if mark[0] == "/*" else -1)
        text = re.sub(r"\S", " ", text[:end]) + text[end:]
    return text
