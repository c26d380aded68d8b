"""From a frame to checked columns, split by arm."""
