"""XML: Datahub's `f19`, and `finvoice`. `settlement_messages.py` makes a settlement's."""
