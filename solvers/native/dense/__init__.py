"""The paper's programme to the letter, with the occupation measure as an `n × n` variable.

It reads the problem as the user wrote it. It shares no matrix-building code with
`pr_models.formulations` or `pr_models.compiled`, so each is a check on the other.
"""
