"""Widgets and dialogs: the only part of the package that imports Qt."""
