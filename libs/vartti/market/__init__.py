"""The Finnish market's calendar, money, ids, parameters and input datasets. No Spark. Start at `datasets.py`."""
