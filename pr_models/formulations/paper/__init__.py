"""The paper's programme as it is written there, with `ρ` as a dense `n × n` variable."""
