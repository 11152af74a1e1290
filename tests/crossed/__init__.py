"""Small problems that cross every option, and a judge for them that uses nothing of pr-models.

`python -m crossed FIRST COUNT`, from the folder `tests`, runs any number of them. A last word
`words`, `decisions`, `wide` or `walks` chooses the crossing of that module. A warning is a failure.
"""
