"""Read users' own tables: patterns with what was received, or an element's states.

`sources` turns a text file (`delimited`), a file of arrays (`arrays`) or a folder of sweeps
(`folder`) into a `Sheet`. `titles` says what each title suggests, and `selection` and `columns`
weigh that against the values. `measurement_table` and `state_table` give the result, with a report
of what was read. The formats are described in docs/reference/table-formats.md.
"""
