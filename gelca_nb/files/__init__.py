"""Reading what users bring: lists of files, gridded netCDF, text tables and units."""
