"""The result, and every way to show it.

`result` and `combined` are what a user holds. `findings` decides what they say, and `notebook`,
`page`, `methods`, `tables` and `plots` lay that out.
"""
