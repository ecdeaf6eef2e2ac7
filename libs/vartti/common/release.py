"""The three numbers by which a lake tells releases apart."""

VERSION = "0.2.0"

LAKE_FORMAT = 2
"""Raised whenever an older release could misread what this one writes."""

RULES_REVISION = 2
"""Raised whenever a rule changes. A run records it, and `verify` applies the rules of the run's own revision."""

CANCELLATIONS_REVISION = 2
"""From this one, a billing lets the bills that it covers stand or cancels them. Before, it only replaced them."""

MONTHLY_CREDITS_REVISION = 2
"""From this one, errors over three years old are judged month by month. Before, all of a point's were summed."""
