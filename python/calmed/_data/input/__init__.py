"""From a frame to checked columns, sorted into sections."""
