"""How likely a disk layout is to lose data: `analyze`, `simulate` and `plan`. See docs/durability.md."""
