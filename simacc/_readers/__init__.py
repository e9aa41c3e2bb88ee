"""Read simulators' output files into labelled DataFrames.

`files` finds, opens and decodes the files, and `detect` picks a reader from `formats`. `grids`,
`tables` and `cells` turn cells into a typed table. Each reader returns a `RawTable`, which says
what the columns mean. `join` combines the tables of several files, `reshape` gives a column to
each response, and `label` builds the index.
"""
