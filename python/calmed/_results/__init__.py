"""The public classes, which delegate."""
