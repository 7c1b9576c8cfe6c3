"""The operator's two questions: why was a run slow, and how many machines does it need?

Begin with `explain` or `size`. Both run many variants of one `scenario`. `candidates` and
`properties` list the changes that `explain` tries, and `change_search` simulates them.
`size_search` chooses the sizes that `size` tries.
"""
