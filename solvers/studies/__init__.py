"""Tools that solve in order to explain: compare, audit, sweep, explain and why."""
