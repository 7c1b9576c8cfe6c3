"""The fast allocator for runs with no configuration, and the parts that both allocators share.

Begin with `allocator`, the interface, and then `immediate`. The ResourceManager also uses
`cluster`, `shapes` and `machine_index`.
"""
