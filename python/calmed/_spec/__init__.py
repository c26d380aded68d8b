"""What the caller asks: roles, settings, terms, and the links of each question."""
