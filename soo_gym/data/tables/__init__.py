"""From a CSV, xlsx, Parquet or NEM12 file to named columns of text: headers, units, numbers."""
