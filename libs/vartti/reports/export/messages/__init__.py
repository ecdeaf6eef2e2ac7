"""A settlement's XML: Datahub's F19 and Finvoice. Start at `settlement_messages.py`."""
