"""Read tables as people save them. `docs/tables.md` describes what is understood."""
