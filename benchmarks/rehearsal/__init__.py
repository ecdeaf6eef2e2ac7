"""`make rehearse`: a market is run through a year and a half by the command line alone."""
