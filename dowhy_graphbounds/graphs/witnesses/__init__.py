"""Which adjustment sets a class of graphs can produce, with a witness graph for each.

The searches ask a `listed.ListedSpace`. For a class with marks on its edges that is a
`space.RecipeSpace`, which tries a direct construction (`member`), a search over edits (`edit_walk`)
and a SAT solver (`formula`). For a PAG it is the `mag_formula.MagSpace`.
"""
