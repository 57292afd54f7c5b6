"""What a run leaves: its folder, tables, pages and W&B log."""
