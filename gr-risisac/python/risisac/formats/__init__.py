"""Readers and writers of scenes, tables, results and recordings."""
