"""Masks and label images. x is the column and y the row, with pixel centres at whole numbers."""
