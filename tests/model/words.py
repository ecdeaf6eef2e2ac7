"""The command's words, as far as the model takes them."""

from argparse import ArgumentParser
from fractions import Fraction

from tests.model.files import instant


def parse_words(words, folder, now):
    def time(text):
        return now if text == "now" else instant(text)

    parser = ArgumentParser(allow_abbrev=False)
    parser.add_argument("command")
    if words[0] == "ingest":
        parser.add_argument("paths", nargs="+", type=folder.joinpath)
    elif words[0] in ("void", "publish", "discard", "withdraw"):
        parser.add_argument("target")
    for flag in ("--as-settled", "--replace", "--again", "--draft", "--opening", "--all-late", "--complete-only"):
        parser.add_argument(flag, action="store_true")
    for text in ("--name", "--reason", "--period", "--month"):
        parser.add_argument(text)
    for ids in ("--grid-area", "--party", "--point", "--contract"):
        parser.add_argument(ids, action="append", default=[])
    for name, default in (("--registered-at", None), ("--cutoff", None), ("--as-of", now), ("--until", now)):
        parser.add_argument(name, type=time, default=default)
    parser.add_argument("--min-eur", type=Fraction, default=0)
    return parser.parse_args(words)
