"""Turns a path into decoded text, through folders, archives, compression and encodings.

Start with `opener.Opener`, which returns a `source.Source` for each file.
"""
