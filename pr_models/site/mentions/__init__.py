"""The candidates of `boost(related=…)`: the places where a site's text names a target."""
