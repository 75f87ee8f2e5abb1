"""The steps by which a table becomes `Cases`, each in one file.

`containers` copies it, `gathering` finds what goes with its rows, `blocks` gives each column a
family, and `reading` turns it into numbers, by way of `cells` and `levels`.
"""
