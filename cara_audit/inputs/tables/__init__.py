"""From bytes to one plain table, whatever the format."""
