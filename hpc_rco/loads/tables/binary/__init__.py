"""Tables in binary files: Parquet, MATLAB, MDF and TDMS."""
