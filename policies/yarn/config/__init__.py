"""Reads YARN's configuration files.

Begin with `settings`, which holds the result, and `files`, which calls the readers: `site`,
`capacity_xml` and `fair_xml`. `placement` then chooses each application's queue.
"""
