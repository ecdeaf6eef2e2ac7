"""What billings and customers' corrections write."""

from vartti.lake.tables.settlement import ORDINAL
from vartti.lake.tables.table import result_table
from vartti.rules.billing import shapes

# Bills are dealt to files by a hash, so statistics would let no reader skip one.
BILLS = result_table(shapes.BILLS.name, shapes.BILLS.doc, *shapes.BILLS.columns, ORDINAL, statistics=False)
CORRECTIONS = result_table(shapes.CORRECTIONS.name, shapes.CORRECTIONS.doc, *shapes.CORRECTIONS.columns, ORDINAL)
