"""The contract for a tick, which messages, files, tables and `Filter.update` all keep.

`names` says what each field may be called, `times` how a stamp is read, `values` what the other fields may
hold, and `placeholders` which numbers only stand for "none". It uses the standard library alone, so that
`connectors` can import it.
"""
