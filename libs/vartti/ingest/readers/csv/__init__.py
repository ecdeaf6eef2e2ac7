"""The CSV reader. Start at `delimited.read_csv`: `text` decodes, `layout` finds the header, `fields` splits rows."""
