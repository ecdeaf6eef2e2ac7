"""The revisions of the rules. A run records its own, and `verify` applies the rules as they were then."""

RULES_REVISION = 3
"""Raised whenever the same input comes to give another result."""

CANCELLATIONS_REVISION = 2
"""From this one, a billing lets the bills that it covers stand or cancels them. Before, it only replaced them."""

MONTHLY_CREDITS_REVISION = 2
"""From this one, errors over three years old are judged month by month. Before, all of a point's were summed."""

WRONGFUL_SWITCH_REVISION = 3
"""From this one, booked energy stays with the supplier of a cancelled contract. Before, it moved to the next."""

BILLS_IN_FORCE_REVISION = 3
"""From this one, a day has one bill, a new bill keeps what was waived, and only a bill in force is corrected."""
