"""What is wrong with the data, or against the terms. Each check gives `Finding`s."""
