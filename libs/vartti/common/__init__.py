"""What every layer needs: refusals, summaries, the declaration of columns, and the release's numbers. No Spark."""
