"""How problems are solved. Installed as `pr_models.solvers`.

`solve` picks one of the `methods`, and `conclude` passes its outcome through the checker. The
package may import everything but `cli` and `instances`.
"""
