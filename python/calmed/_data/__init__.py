"""Where rows come from, and how they become the columns that the core reads."""
