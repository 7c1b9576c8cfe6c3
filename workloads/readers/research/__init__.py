"""Readers for published research traces and task graphs, with one module for each format."""
