"""How much the readers take. Past a limit, a file is refused before the work is done."""

MB = 1 << 20

ARCHIVE_DEPTH = 3
ARCHIVE_MEMBERS = 100_000
ARCHIVE_RATIO = 200
"""An archive may unpack to `max_file_mb`, and to so many times its own size on top."""
XML_BYTES = 64 * MB
"""Of a document or, in an E66, of one series."""
XML_DEPTH = 32
JSON_BYTES = 16 * MB
JSON_DEPTH = 32
WORKBOOK_BYTES = 100 * MB
"""Its size when unpacked."""
WORKBOOK_CELLS = 5_000_000
PARQUET_BYTES = 512 * MB
"""Its size when unpacked, on top of which it may unpack to `PARQUET_RATIO` times its own size."""
PARQUET_RATIO = 1000
PRICES_IN_DOCUMENT = 1_000_000
COLUMNS = 256
TITLE_LINES = 100
ID_CHARACTERS = 90
"""The longest id that Datahub's messages take."""
TEXT_CHARACTERS = 500
CELL_CHARACTERS = 1000
KEPT_CHARACTERS = 10_000
"""How much of a bad row is kept in quarantine."""

SAMPLED_FROM_ROWS = 20_000
"""A file with more rows is refused at once if samples from all over it are bad."""

HEAD_BYTES = 64 * 1024
BATCH_BYTES = 32 * MB
BATCH_ROWS = 500_000
MESSAGE_BATCH_ROWS = 100_000
MESSAGE_PIECE_BYTES = 6 * MB
