"""Run directories and sweep directories. docs/format.md describes the files."""
