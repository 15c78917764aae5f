"""Load tables: spreadsheets and the files of data loggers."""
