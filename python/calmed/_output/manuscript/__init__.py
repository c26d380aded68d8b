"""A report for a manuscript: what it says, and the formats that it is written in."""
