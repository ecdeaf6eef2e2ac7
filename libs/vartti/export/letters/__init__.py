"""What a recipient is sent. `bills` and `corrections` make a `Letter` of a row, and every format renders that."""
