"""A model of YARN's ResourceManager. `make conformance` compares it with Hadoop's own.

Begin with `manager`, which runs one instant, and `scheduler`, which keeps the accounts. `fifo`,
`fair` and `capacity` decide who gets a container. The arithmetic is Hadoop's, down to whole
megabytes and 32-bit floats, because those decide ties.
"""
