"""A reader for each format but plain CSV: Datahub's, ENTSO-E's, Nord Pool's, xlsx, Parquet and archives."""
