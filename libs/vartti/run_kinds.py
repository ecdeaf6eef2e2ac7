"""The kinds of run, by the names that the journal has for them."""

from vartti.billing.run import BILLING
from vartti.corrections.run import CORRECTION
from vartti.runs.publishing import Kinds
from vartti.settlement.run import SETTLEMENT

KINDS: Kinds = {kind.name: kind for kind in (SETTLEMENT, BILLING, CORRECTION)}
