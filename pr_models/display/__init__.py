"""Numbers, tables and formulas as text, for terminals and documents."""
