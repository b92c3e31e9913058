"""Reads runs that were made elsewhere: any source becomes a sheet, and a sheet becomes runs."""
