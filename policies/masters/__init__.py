"""Application masters. Begin with `protocol`, which says how they get containers."""
